"""Detection over a whole cohort's files, with tables and a page to review it by."""

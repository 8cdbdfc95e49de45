"""Text tables: where their rows are, and which columns hold acceleration and time in which units."""

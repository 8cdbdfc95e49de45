"""State machines that wait for an impact, and then classify it."""

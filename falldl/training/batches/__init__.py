"""What a batch holds: which windows are drawn, and how they are varied."""

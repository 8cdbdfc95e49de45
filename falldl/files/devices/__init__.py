"""Files as research loggers write them, read block by block. A damaged block is skipped and counted."""

"""One reader for the tables that people and devices save."""

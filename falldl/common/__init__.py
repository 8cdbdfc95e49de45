"""Errors, files, the console and registries: what every layer needs."""

"""Recordings: reading them, caching them, and cutting them into labelled windows."""

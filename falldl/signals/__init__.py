"""Resampling, peaks, windows and features, on plain arrays."""

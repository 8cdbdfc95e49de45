"""Exported models at work: samples in, alarms out. Nothing here imports torch."""

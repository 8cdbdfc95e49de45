"""The fit: its model and DataModule, its Trainer, and its results."""

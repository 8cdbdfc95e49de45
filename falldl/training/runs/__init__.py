"""Finished fits: run folders, and the networks of a Trainer of the user's own. Nothing here knows a Trainer."""

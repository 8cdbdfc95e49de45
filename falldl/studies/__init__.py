"""Evaluation, cross-validation, transfer and tuning, on one machine or many."""

"""Models on features, fitted in one go."""

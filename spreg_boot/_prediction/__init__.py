"""Predictions of a fitted model, for its own units or for new ones."""

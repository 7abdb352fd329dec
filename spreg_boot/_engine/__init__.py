"""Compose inputs, fits, scores and draws into tests."""

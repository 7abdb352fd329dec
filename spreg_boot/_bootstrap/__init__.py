"""Draws, workers and p-values. Knows no particular test."""

"""Estimators that solve scores less their exact means, and have no likelihood."""

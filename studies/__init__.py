"""The Monte Carlo studies behind docs/evidence.md. Run ``python -m studies``."""

"""`bootstrap` and `confidence_interval`: intervals for a fitted model."""

"""Turn what users pass into checked arrays, weights and options."""

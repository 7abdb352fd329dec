"""`compare`: which models the data do not reject."""

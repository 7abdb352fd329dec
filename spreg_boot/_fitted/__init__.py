"""One record of a fitted model, whoever fitted it, and what a call makes of it."""

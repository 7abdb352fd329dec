"""The tests: when each applies, its full model, its statistic and its tail."""

"""From a fitted model of any package to the one record of a fit."""

"""Scores, their variance forms and statistics: samples in, statistics out."""

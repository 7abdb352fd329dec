"""Pickles: the mark of their format, and every migration from an earlier one."""

"""`diagnostics` and the calls built on its tests."""

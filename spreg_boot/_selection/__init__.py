"""`select`: a stepwise search on bootstrap tests."""

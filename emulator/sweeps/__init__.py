"""`meshmend sweep`: a scenario run for every combination of some of its keys."""

"""`meshmend advise`: which code and placement repair best on a network.

problem -> candidates -> shortlist (estimator, placements) -> adviser (measures, ranks) -> output
"""

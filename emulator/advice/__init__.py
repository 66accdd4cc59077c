"""`meshmend advise`: which code and placement repair best on a network, and how durable each is.

problem -> candidates -> domains -> shortlist (estimator, placements) -> outcome -> adviser -> api
"""

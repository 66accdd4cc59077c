"""`meshmend advise`: which code and placement repair best on a network, and how durable each is.

problem -> candidates -> placer -> shortlist (placement_search) -> evaluation -> adviser -> document
"""

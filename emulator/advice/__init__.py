"""`meshmend advise`: which code and placement repair best on a network.

problem -> eligible codes, stacks -> shortlist (estimates, local search) -> measuring -> ranking
"""

"""`meshmend advise`: which code and placement repair best on a network.

problem -> menu and stacks -> shortlist (by estimates and local search) -> measuring -> ranking
"""

"""What each helper sends and each step computes, once the helpers and the tree are chosen."""

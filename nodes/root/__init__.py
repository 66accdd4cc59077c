"""What the root of an operation does: plan, collect, plan again after trouble, and store."""

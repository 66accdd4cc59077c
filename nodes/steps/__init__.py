"""What every vertex on a tree does: run its step, and pass the rest down."""

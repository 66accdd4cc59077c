"""What a run measured: the meter, the bounds and the result's types."""

"""Running a sweep's grid: on processes of this machine, or on the user's Dask scheduler."""

"""Running a sweep's grid on Dask."""

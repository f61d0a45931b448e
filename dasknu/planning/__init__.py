"""What the plan of a run needs, and whether it can start. This loads neither Dask nor Numba."""

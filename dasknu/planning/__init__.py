"""From a config to the plan of a run, and what it needs. This loads neither Dask nor Numba."""

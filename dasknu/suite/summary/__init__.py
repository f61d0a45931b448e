"""summary.zarr: the statistics of a suite's runs, along the dimension `run`."""

"""Starting, joining and tuning the Dask cluster that a run computes on."""

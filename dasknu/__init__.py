"""Cosmological simulations with massive neutrinos, on Dask."""

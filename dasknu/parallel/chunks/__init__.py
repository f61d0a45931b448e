"""Grids and particles cut into chunks: their graphs, their exchanges, and running those."""

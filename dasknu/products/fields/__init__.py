"""The grids of density, and the neutrinos' velocity."""

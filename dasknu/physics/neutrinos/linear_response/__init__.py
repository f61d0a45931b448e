"""Linear neutrinos in the potential of the non-linear matter."""

"""The light cone: maps of the density in shells around an observer, and their weak lensing."""

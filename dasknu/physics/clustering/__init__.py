"""Statistics beyond the power spectrum: multipoles in redshift space, and the bispectrum."""

WIDEST = 100
"""Shells in a bin. In wider ones, the triangles of the finest meshes would overflow an int64."""

"""A table of a linear power spectrum, as CLASS, CAMB, NumPy or a spreadsheet saves it."""

from dasknu.formats.spectrum.table import read_spectrum

__all__ = ["read_spectrum"]

"""The power spectra, which every run measures."""

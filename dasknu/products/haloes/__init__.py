"""The haloes: their catalogue, mass function, profiles and spectra."""

"""Multipoles and bispectra, for users."""

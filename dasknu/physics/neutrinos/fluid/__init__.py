"""Neutrinos as a non-linear fluid on a grid."""

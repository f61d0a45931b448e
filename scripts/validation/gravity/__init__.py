"""Checks of the forces on cold matter, and of its initial conditions."""

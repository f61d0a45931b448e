"""Haloes of cold matter: their groups, their spheres and their statistics."""

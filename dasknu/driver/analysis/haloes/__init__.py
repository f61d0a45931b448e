"""Haloes, for users."""

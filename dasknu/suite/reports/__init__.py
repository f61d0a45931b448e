"""Suites, for users."""

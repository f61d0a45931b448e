"""Checks of a run's forecast of its time, and of a run across hosts."""

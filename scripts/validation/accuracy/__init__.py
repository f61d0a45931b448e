"""Checks of whole runs and of linear theory, and of the accuracy that a run claims."""

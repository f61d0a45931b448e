"""Checks of what runs measure: clustering, haloes, light cones and a suite's variance."""

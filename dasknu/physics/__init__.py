"""The middle layer: linear theory, initial conditions, gravity, matter and neutrinos."""

"""Forces between pairs of particles: what the mesh leaves out, or all of gravity.

Here lengths are fractions of the box, and a particle pulls with 1/r².
"""

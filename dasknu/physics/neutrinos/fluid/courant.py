"""The Courant condition, which limits the fluid's steps in a run and in its plan."""

from math import sqrt

COURANT = 0.5
"""The share of a cell that the fastest signal crosses in a step."""


def sound_speed(w: float, density: float = 1.0) -> float:
    """An upper bound, in units of c, where D is `density`: that of an adiabatic gas."""
    return sqrt(min(5 * w / 3, 1 / 3)) * density ** (1 / 3)

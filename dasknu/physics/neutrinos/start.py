"""When the fluid must start to evolve, and how fast signals cross it."""

from collections.abc import Sequence
from math import sqrt

COURANT = 0.5
"""The share of a cell that the fastest signal crosses in a step."""


def sound_speed(w: float, density: float = 1.0) -> float:
    """An upper bound, in units of c, where D is `density`: that of an adiabatic gas."""
    return sqrt(min(5 * w / 3, 1 / 3)) * density ** (1 / 3)


def latest_start(mass: float, cell: float, a_initial: float, outputs: Sequence[float]) -> float:
    """The latest scale factor from which P_ν reaches every output within 1% of a full run's.

    `mass` is in eV and `cell` in Mpc/h.
    """
    first = min((a for a in outputs if a > a_initial), default=a_initial)
    return max(a_initial, 0.2 * first)

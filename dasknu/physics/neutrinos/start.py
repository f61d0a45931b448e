"""When neutrinos must start to evolve, and how long their steps may be."""

from collections.abc import Sequence
from math import hypot, sqrt

COURANT = 0.5
"""The share of a cell that the fastest signal crosses in a step."""

_STREAMING = 0.15
"""The share of a cell that a particle with q = T crosses in a step, at an output."""


def sound_speed(w: float, density: float = 1.0) -> float:
    """An upper bound, in units of c, where D is `density`: that of an adiabatic gas."""
    return sqrt(min(5 * w / 3, 1 / 3)) * density ** (1 / 3)


def streaming_step(temperature: float, cell: float, a: float, a_output: float) -> float:
    """The longest step (Mpc/h) of particles with the thermal momentum per mass `temperature`.

    Kicks sample the potential along a path. Spaced by Δτ, they miss (k v Δτ)²/4.6 of δ, where v is
    the speed at q = T. Particles soon forget that error, so only steps near an output are short.
    """
    speed = temperature / hypot(temperature, a_output)
    return _STREAMING * cell / speed * (a_output / a) ** 2


def latest_start(mass: float, cell: float, a_initial: float, outputs: Sequence[float]) -> float:
    """The latest scale factor from which P_ν reaches every output within 1% of a full run's.

    `mass` is in eV and `cell` in Mpc/h. The start leaves sound waves that the growing solution
    must outgrow, which takes heavier species longer. And the free-streaming wavenumber,
    0.45 `mass` √a h/Mpc, must then be below a tenth of the Nyquist frequency: modes that cluster
    remember their start. The factors are measured, by `scripts/validate.py start`.
    """
    first = min((a for a in outputs if a > a_initial), default=a_initial)
    outgrown = first * min(0.2 * sqrt(0.1 / mass), 0.22)
    return max(a_initial, min(outgrown, (0.7 / (cell * mass)) ** 2))

"""How free streaming limits the steps of neutrino particles, in a run and in its plan."""

from math import hypot

_STREAMING = {False: 0.15, True: 0.3}
"""The share of a cell that a particle with q = T crosses in a step at an output, by whether the
output makes up for the leading error."""


def streaming_step(
    temperature: float, cell: float, a: float, a_output: float, is_corrected: bool
) -> float:
    """The longest step (Mpc/h) of particles with the thermal momentum per mass `temperature`.

    Kicks sample the potential along a path. Spaced by Δτ, they miss (k v Δτ)²/4.6 of δ, where v is
    the speed at q = T. Particles soon forget that error, so only steps near an output are short.
    """
    speed = temperature / hypot(temperature, a_output)
    return _STREAMING[is_corrected] * cell / speed * (a_output / a) ** 2

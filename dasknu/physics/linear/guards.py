"""The ratios δP/δρ and σ/δ, kept finite where δ_ν crosses zero."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

# In units of w. A slow species runs from 0.6 at high k to δP/δρ = 5/3, and a squared sound speed
# δP/δρ − (1+w) σ/δ of 3, at low k.
PRESSURE_RANGE = (0.3, 2.2)
SOUND_RANGE = (0.3, 4.0)


class ClosureRatios(NamedTuple):
    pressure: Array
    """δP/δρ, in units of c²."""
    stress: Array
    """σ/δ."""


def guarded_ratios(
    delta: Array, pressure: Array, stress: Array, w: float, hydrostatic: float
) -> ClosureRatios:
    """δP/δρ and σ/δ from δ, δP/ρ̄ and σ, unchanged wherever they lie within the ranges above.

    Outside, they fall back towards their high-k limits, `hydrostatic` and 0, and reach them at the
    pole. So they stay within the ranges, and continuous in k and in time.
    """
    excess = pressure - hydrostatic * delta
    sign = np.copysign(1.0, delta)
    # The least |δ| for which both ratios would be within range.
    least = np.full_like(delta, np.finfo(np.float64).tiny ** 0.25)
    for offset, (low, high) in (
        (sign * excess, PRESSURE_RANGE),
        (sign * (excess - (1 + w) * stress), SOUND_RANGE),
    ):
        np.maximum(least, offset / (high * w - hydrostatic), out=least)
        np.maximum(least, offset / (low * w - hydrostatic), out=least)
    inverse = delta / np.maximum(np.abs(delta), least) ** 2
    return ClosureRatios(hydrostatic + excess * inverse, stress * inverse)

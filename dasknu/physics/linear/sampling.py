"""The wavenumbers (h/Mpc) and times at which linear theory is tabulated.

Ranges are rounded outward to a coarse ladder, so that most runs of one cosmology share a table.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dasknu.errors import InputError

# In ln k. Linear interpolation between points this close is good to 1e-4, BAO included.
_FINE_STEP = 0.008
_NEUTRINO_MODES_PER_DECADE = 16
_TIME_STEP = 0.03
# The e-folds of the potential's past that the free-streaming integral looks back over.
MEMORY = 3.0

_WIGGLE_STEP, _DAMPED = 0.008, 8
"""The step in k (h/Mpc) across the acoustic wiggles. As they fade, it grows by k³ over
the second."""

_LOW_STEP, _HIGH_STEP = 0.15, 0.25
"""The greatest steps over k, below and above 1 h/Mpc. Each mode costs CLASS time, and
`scripts/validation/accuracy/linear_precision.py` measures the error of the tables."""


@dataclass(frozen=True)
class Sampling:
    """A table from k = 10^(`low`/4) to 10^(`high`/4), and from `a_first` to 1."""

    low: int
    high: int
    a_first: float

    @classmethod
    def covering(cls, k_min: float, k_max: float, a_min: float) -> "Sampling":
        """The table for this request. It always spans what σ8 needs, 0.003 to 3 h/Mpc."""
        if not 1e-4 <= k_min <= k_max <= 1e3:
            raise InputError(
                "Linear theory covers 1e-4 to 1000 h/Mpc, but this box and mesh need "
                f"{k_min:.3g} to {k_max:.3g} h/Mpc."
            )
        if not 1e-3 <= a_min <= 1:
            raise InputError(f"Linear theory covers a = 0.001 to 1 (z ≤ 999), not a = {a_min:.3g}.")
        k = fine_wavenumbers(k_min, k_max)
        return cls(
            low=min(2 * math.floor(2 * math.log10(k[0])), -10),
            high=max(math.ceil(4 * math.log10(k[-1])), 2),
            a_first=0.005 if a_min >= 0.005 else 0.001,
        )

    @property
    def ln_a(self) -> NDArray[np.float64]:
        """Times from `MEMORY` e-folds before the table's first, to today."""
        count = self.times + math.ceil(MEMORY / _TIME_STEP)
        return _TIME_STEP * np.arange(1 - count, 1, dtype=np.float64)

    @property
    def times(self) -> int:
        """How many of `ln_a`, from the end, the table keeps."""
        return 3 * math.ceil(-math.log(self.a_first) / (3 * _TIME_STEP)) + 1

    @property
    def k_cold(self) -> NDArray[np.float64]:
        """For δ_cb: seven or eight modes for each acoustic wiggle, until those are damped away."""
        k, top = [10 ** (self.low / 4)], 10 ** (self.high / 4)
        while k[-1] < top:
            last = k[-1]
            greatest = (_LOW_STEP if last < 1 else _HIGH_STEP) * last
            k.append(last + min(greatest, _WIGGLE_STEP + last**3 / _DAMPED))
        return np.array(k)

    @property
    def k_neutrino(self) -> NDArray[np.float64]:
        """For the ratios of the neutrinos' moments to δ_cb, which have no acoustic wiggles."""
        per_rung = _NEUTRINO_MODES_PER_DECADE // 4
        steps = np.arange(self.low * per_rung, self.high * per_rung + 1)
        return 10.0 ** (steps / _NEUTRINO_MODES_PER_DECADE)


def fine_wavenumbers(k_min: float, k_max: float) -> NDArray[np.float64]:
    """Even steps in ln k from below `k_min` to above `k_max`, on one lattice for all requests."""
    first = math.floor(math.log(k_min) / _FINE_STEP - 1e-6)
    last = math.ceil(math.log(k_max) / _FINE_STEP + 1e-6)
    return np.exp(_FINE_STEP * np.arange(first, last + 1))

"""The factor on the primordial spectrum that turns today's linear P_cb into the user's table."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dasknu.physics.linear.sampling import fine_wavenumbers
from dasknu.physics.universe.spectrum_table import SpectrumTable

K_RANGE = 1e-5, 1e4
"""h/Mpc. No run depends on the spectrum outside it."""

_LEAST = 1e-20
"""Over the greatest factor. Ratios of spectra stay finite beyond a cut-off."""


@dataclass(frozen=True, eq=False)
class Reshaping:
    """A `factor` at each `k` (h/Mpc). Beyond the ends it keeps its value there."""

    k: np.ndarray
    factor: np.ndarray

    @classmethod
    def onto(cls, table: SpectrumTable, plain: Callable[[np.ndarray], np.ndarray]) -> "Reshaping":
        """`plain` gives P_cb today, in (Mpc/h)³, for the cosmology's own primordial spectrum."""
        first, last = np.clip([table.k[0], table.k[-1]], *K_RANGE)
        k = np.unique(np.clip(fine_wavenumbers(first, last), first, last))
        factor = table(k) / plain(k)
        return cls(k, np.maximum(factor, _LEAST * factor.max()))

    def __call__(self, k: np.ndarray) -> np.ndarray:
        return np.exp(np.interp(np.log(k), np.log(self.k), np.log(self.factor)))


UNCHANGED = Reshaping(np.ones(1), np.ones(1))

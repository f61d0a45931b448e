"""The linear spectrum to some 20%, in closed form: enough to tell how far structure has got.

It needs no perturbations from CLASS, so `plan` knows what a run will make of it.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from math import e, log

import numpy as np
from scipy.integrate import cumulative_trapezoid

from dasknu.physics.linear.boltzmann.parameters import primordial_shape
from dasknu.physics.linear.reshaping import K_RANGE, UNCHANGED, Reshaping
from dasknu.physics.units import POTENTIAL_PER_CURVATURE
from dasknu.physics.universe.background import H0, Background
from dasknu.physics.universe.cosmology import Cosmology

_K = np.geomspace(*K_RANGE, 2000)
"""h/Mpc."""

_MATTER_ERA = 0.02
"""A scale factor before dark energy counts, at which the growth is normalised."""


@dataclass(frozen=True)
class RoughSpectrum:
    cosmology: Cosmology
    background: Background
    reshaping: Reshaping = UNCHANGED

    @classmethod
    def of(cls, cosmology: Cosmology, background: Background) -> "RoughSpectrum":
        """With the cosmology's table itself, if it has one."""
        plain = cls(cosmology, background)
        if cosmology.spectrum is None:
            return plain
        today = partial(plain.power, a=1.0)
        return cls(cosmology, background, Reshaping.onto(cosmology.spectrum, today))

    @cached_property
    def _variance(self) -> np.ndarray:
        """Of δ_cb today, for each unit of ln k, over `_K`."""
        return self._plain_variance() * self.reshaping(_K)

    def _delta_today(self) -> np.ndarray:
        """δ_cb for unit curvature, over `_K`."""
        b = self.background
        growth = (_MATTER_ERA + 2 / 3 * b.Omega_radiation / b.Omega_m) / b.growth(_MATTER_ERA)
        return 0.4 * (_K / H0) ** 2 * _transfer(self.cosmology, b.Omega_m) * growth / b.Omega_m

    def _plain_variance(self) -> np.ndarray:
        cosmology, transfer = self.cosmology, self._delta_today()
        shape = _K**3 * primordial_shape(cosmology, _K) * transfer**2 / (2 * np.pi**2)
        if cosmology.sigma8 is None:
            return shape * cosmology.A_s
        window = 3 * (np.sin(8 * _K) - 8 * _K * np.cos(8 * _K)) / (8 * _K) ** 3
        return shape * cosmology.sigma8**2 / np.trapezoid(shape * window**2, np.log(_K))

    def power(self, k: np.ndarray, a: float) -> np.ndarray:
        """Of δ_cb, in (Mpc/h)³ at `k` in h/Mpc."""
        variance = np.interp(np.log(k), np.log(_K), self._variance)
        return 2 * np.pi**2 / k**3 * variance * self.background.growth(a) ** 2

    def sigma_below(self, k: np.ndarray, k_low: float, a: float) -> np.ndarray:
        """Of δ_cb in the modes from `k_low` up to each `k` (h/Mpc)."""
        below = cumulative_trapezoid(self._variance, np.log(_K), initial=0)
        first, total = (np.interp(np.log(each), np.log(_K), below) for each in (k_low, k))
        return np.sqrt(np.maximum(total - first, 0)) * self.background.growth(a)

    def displacement(self, k_low: float, k_high: float, a: float) -> float:
        """Its rms length (Mpc/h) in the modes between two wavenumbers (h/Mpc)."""
        held = (k_low <= _K) & (k_high >= _K)
        variance = np.trapezoid(self._variance / _K**2 * held, np.log(_K))
        return float(np.sqrt(variance) * self.background.growth(a))

    def potential_variance(self, k_low: float, k_high: float) -> float:
        """Of the primordial Φ, in the modes between two wavenumbers (h/Mpc)."""
        each = self._variance * (POTENTIAL_PER_CURVATURE / self._delta_today()) ** 2
        return float(np.trapezoid(each * ((k_low <= _K) & (k_high >= _K)), np.log(_K)))

    def sigma(self, k_low: float, k_high: float, a: float) -> float:
        """The rms of δ_cb in the modes between two wavenumbers (h/Mpc)."""
        k = np.geomspace(k_low, k_high, 200)
        total = np.trapezoid(np.interp(np.log(k), np.log(_K), self._variance), np.log(k))
        return float(np.sqrt(total) * self.background.growth(a))


def _transfer(cosmology: Cosmology, Omega_m: float) -> np.ndarray:
    """Eisenstein and Hu's fit without acoustic wiggles (astro-ph/9709112), over `_K`."""
    h, matter, baryons = cosmology.h, Omega_m * cosmology.h**2, cosmology.Omega_b / Omega_m
    horizon = 44.5 * log(9.83 / matter) / np.sqrt(1 + 10 * (baryons * matter) ** 0.75)
    lag = 1 - 0.328 * log(431 * matter) * baryons + 0.38 * log(22.3 * matter) * baryons**2
    lag = max(lag, 0.1)
    shape = Omega_m * h * (lag + (1 - lag) / (1 + (0.43 * _K * h * horizon) ** 4))
    q = _K * (cosmology.T_cmb / 2.7) ** 2 / shape
    logarithm = np.log(2 * e + 1.8 * q)
    return logarithm / (logarithm + (14.2 + 731 / (1 + 62.5 * q)) * q**2)

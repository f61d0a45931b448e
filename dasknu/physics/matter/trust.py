"""Up to which wavenumber P_cb holds to 5%, or 2%, of a converged run on the same phases.

The error is a sum: of the force, the start, and the time steps. The force's is measured. The other
terms are empirical, and `scripts/validation/accuracy/trust.py` checks the sum on other runs than
those that the force's error was measured on.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import inf, pi
from typing import Any

import numpy as np

from dasknu.physics.linear.rough_spectrum import RoughSpectrum
from dasknu.physics.matter.features import Features
from dasknu.physics.matter.force_errors import force_error, grid_of
from dasknu.physics.matter.matter_recipe import MatterRecipe
from dasknu.physics.time_steps import Schedule, midpoint
from dasknu.physics.universe.background import H0

TOLERANCE, PRECISE = 0.05, 0.02
"""The errors that define `k_trusted_cb` and `k_precise_cb`."""

_MISSING, _REMEMBERED = (1.3, 0.8, 0.4), (0.3, 0.3, 0.1)
"""The sizes of a start's two errors, for each order. They are fitted to the runs of
`python -m scripts.validation.gravity.short_range transients`."""

_SOFTENED = {True: 0.25, False: 0.17}
"""The kε at which softening puts P_cb 5% low, by whether it is the spline's or Plummer's."""

_STEP_ERROR = 0.007
"""The default steps' error, for each unit of collapsed variance. It grows as the square of the
step. Only what longer steps add to it counts against a run."""

_GREATEST_VARIANCE = 1.5
"""Where the collapsed variance levels off. It bounds the errors of the start and of the steps,
which would otherwise grow without end inside haloes."""

_DISTORTED_REACH = 0.12
"""The share of the coarser Nyquist frequency, the mesh's or the particles', up to which P_cb holds
under a force that distorts the lattice. The force's table has no such runs."""


@dataclass(frozen=True)
class Trust:
    """Wavenumbers are in h/Mpc, and errors are shares of P_cb."""

    spectrum: RoughSpectrum
    matter: MatterRecipe
    schedule: Schedule
    a_initial: float

    @property
    def k_lattice(self) -> float:
        """The particles' Nyquist frequency."""
        return pi * self.matter.per_side / self.matter.box_size

    @property
    def initial_sigma(self) -> float:
        """The linear rms of δ on the particles' lattice, at the start."""
        return self.sigma(self.matter.per_side, self.a_initial)

    @property
    def is_distorted(self) -> bool:
        """Whether the particles start as a lattice under a force that is not fit for one."""
        is_lattice = self.initial_sigma < self.matter.lattice.switch_sigma
        return bool(is_lattice and self.matter.stand_in and not self.matter.a_switch)

    @cached_property
    def _features(self) -> Features:
        return Features(self.matter.lattice)

    def k_cb(self, a: float, tolerance: float = TOLERANCE) -> float:
        """0 where no scale holds."""
        k = self.k_lattice * np.geomspace(1e-3, 4, 600)
        errors = self.transient(k, a) + self.step_error(k, a) + abs(self.growth_error(a))
        errors += self._force_error(k, a)
        found = float(np.interp(tolerance, np.maximum.accumulate(errors), k, left=0))
        return min(found, self._features.k_limit(a))

    def k_of_sigma(self, sigma: float, a: float) -> float:
        """The wavenumber below which cold matter has the linear rms `sigma`, in a large box."""
        k = np.geomspace(1e-4, 1e3, 400)
        found = np.interp(sigma, self.spectrum.sigma_below(k, k[0], a), k, right=inf)
        return float(found) if sigma else 0.0

    def transient(self, k: Any, a: float) -> Any:
        """What the orders of perturbation theory that the start lacks would have added."""
        if not (order := self.matter.lpt_order):
            return 0.0 * k
        past = 1 / self.growth(a)
        missing = _MISSING[order - 1] * past**order
        # Haloes remember a start at which the cells were no longer linear.
        missing += _REMEMBERED[order - 1] * (self.initial_sigma * k / self.k_lattice) ** 2
        return missing * (1 - past) * self._collapsed(k, a)

    def step_error(self, k: Any, a: float) -> Any:
        return _STEP_ERROR * self._collapsed(k, a) * max(self.matter.accuracy**-2 - 1, 0)

    def growth_error(self, a: float) -> float:
        """Of a linear mode that is stepped to `a`, on the schedule's steps."""
        integrator, b = self.matter.integrator, self.spectrum.background
        if integrator.growth_exact:
            return 0.0
        now = a_kick = self.a_initial
        x = b.growth(now)
        p = now * b.hubble(now) * b.growth_rate(now) * x
        while now < a:
            end = self.schedule.step(now, a).a
            p += (
                integrator.kick(a_kick, midpoint(now, end), now)
                * 1.5
                * H0**2
                * b.Omega_cb
                * x
                / now
            )
            x, a_kick, now = x + integrator.drift(now, end) * p, midpoint(now, end), end
        return float((x / b.growth(a)) ** 2 - 1)

    def _collapsed(self, k: Any, a: float) -> Any:
        """The variance of δ below `k`, which levels off as haloes forget how they formed."""
        variance = self.spectrum.sigma_below(k, 2 * pi / self.matter.box_size, a) ** 2
        return variance / np.hypot(1, variance / _GREATEST_VARIANCE)

    def sigma(self, n: int, a: float) -> float:
        """The linear rms of δ up to the Nyquist frequency of an n³ grid."""
        return replace(self.matter.lattice, per_side=n).sigma(a)

    def growth(self, a: float) -> float:
        """The linear growth since the start."""
        b = self.spectrum.background
        return float(b.growth(a) / b.growth(self.a_initial))

    def _force_error(self, k: np.ndarray, a: float) -> np.ndarray:
        matter, n, count = self.matter, self.matter.scheme.n, self.matter.per_side
        if self.is_distorted and a > self.a_initial:
            beat = 2 * abs(n - count * max(round(n / count), 1))
            limit = pi / matter.box_size * min(_DISTORTED_REACH * min(count, n), beat / 2 or inf)
            return TOLERANCE * (k / limit) ** 2
        grid = grid_of(matter)
        share = k * matter.box_size / (pi * grid)
        sigmas = self._features.sigmas(grid, a)
        error = np.max([force_error(matter, share, s, self.growth(a)) for s in sigmas], axis=0)
        if a > matter.a_switch:
            force = matter.short_range
            return np.maximum(
                error, TOLERANCE * (k * force.softening / _SOFTENED[force.is_spline]) ** 2
            )
        return error

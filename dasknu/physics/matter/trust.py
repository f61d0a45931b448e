"""Up to which wavenumber P_cb holds to 5% of a converged run on the same phases.

The error is a sum: of the lattice and the mesh, the start, and the time steps. The tables and
factors are measured against `p3m` with eight times the particles, extrapolated to many more.
`scripts/validation/trust.py` checks them on other runs.
"""

from dataclasses import dataclass, replace
from math import exp, inf, log, pi
from typing import Any, NamedTuple

import numpy as np

from dasknu.physics.gravity.lattice import MELTED, Scheme
from dasknu.physics.linear.rough_spectrum import RoughSpectrum
from dasknu.physics.matter.recipe import MatterRecipe
from dasknu.physics.time_steps import Schedule, midpoint
from dasknu.physics.universe.background import H0

TOLERANCE = 0.05

_STRAINS = 0.3, 0.75, 1.1, 1.4, 1.8, 2.05, 2.3, 3.0, 5.0
"""The linear rms of δ up to a grid's Nyquist frequency: how far its cells are from linear."""


class _Reach(NamedTuple):
    """Where a force's error is 5%, over the Nyquist frequency, at each of `_STRAINS`."""

    shares: tuple[float, ...]
    power: float
    """Of k, by which the error grows."""


# The lattice loses power as it grows, collapse then hides that, and haloes at last need a force
# that is finer than the mesh.
_PLAIN = {
    2: _Reach((0.10, 0.11, 0.115, 0.125, 0.14, 0.14, 0.14, 0.14, 0.12), 2.1),
    4: _Reach((0.19, 0.22, 0.26, 0.34, 0.33, 0.28, 0.24, 0.21, 0.16), 2.6),
    6: _Reach((0.21, 0.26, 0.32, 0.40, 0.36, 0.30, 0.24, 0.21, 0.16), 2.6),
}
_MATCHED = _Reach((0.40, 0.44, 0.45, 0.45, 0.45, 0.45, 0.45, 0.45, 0.45), 6.5)
_MELTED = _Reach((2.0, 2.0, 2.0, 0.6, 0.42, 0.37, 0.32, 0.3, 0.22), 2.0)
_MELTED_SECOND_ORDER = _Reach((2.0, 2.0, 1.0, 0.5, 0.35, 0.30, 0.25, 0.2, 0.15), 2.0)
# Pairs leave a dip of several per cent around the Nyquist frequency, which haloes fill in.
_PAIRS = _Reach((0.21, 0.22, 0.255, 0.32, 0.42, 1.2, 1.35, 1.35, 1.35), 1.9)

_E_FOLDS = 2.7
"""Of growth, for which the tables hold: from z = 49 to 1, less what a start needs to take hold."""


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
    def first_strain(self) -> float:
        """The linear rms of δ on the particles' lattice, at the start."""
        return self._strain(self.matter.per_side, self.a_initial)

    @property
    def is_distorted(self) -> bool:
        """Whether the particles start as a lattice under a force that is not fit for one."""
        return bool(
            self.first_strain < MELTED and self.matter.stand_in and not self.matter.a_switch
        )

    def k_cb(self, a: float) -> float:
        """0 where no scale holds."""
        k = self.k_lattice * np.geomspace(1e-3, 4, 600)
        errors = self.transient(k, a) + self.step_error(k, a) + abs(self.growth_error(a))
        errors += np.max([TOLERANCE * (k / at) ** power for at, power in self._limits(a)], axis=0)
        return float(np.interp(TOLERANCE, np.maximum.accumulate(errors), k, left=0))

    def k_of_rms(self, rms: float, a: float) -> float:
        """The wavenumber below which cold matter has this linear `rms`, in a large box."""
        k = np.geomspace(1e-4, 1e3, 400)
        found = np.interp(rms, self.spectrum.rms_below(k, k[0], a), k, right=inf)
        return float(found) if rms else 0.0

    def transient(self, k: Any, a: float) -> Any:
        """What the orders of perturbation theory that the start lacks would have added."""
        if not (order := self.matter.lpt_order):
            return 0.0 * k
        growth = self.spectrum.background.growth
        past = growth(self.a_initial) / growth(a)
        missing = (1.0, 0.5, 0.4)[order - 1] * past**order
        # Haloes remember a start at which the cells were no longer linear.
        missing += 0.3 * (self.first_strain * k / self.k_lattice) ** 2
        return missing * (1 - past) * self._collapsed(k, a)

    def step_error(self, k: Any, a: float) -> Any:
        return 0.007 * self._collapsed(k, a) * max(self.matter.accuracy**-2 - 1, 0)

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
        variance = self.spectrum.rms_below(k, 2 * pi / self.matter.box_size, a) ** 2
        return variance / np.hypot(1, variance / 1.5)

    def _strain(self, n: int, a: float) -> float:
        return replace(self.matter.lattice, per_side=n).rms(a)

    def _limit(self, reach: _Reach, n: int, a: float, gain: float = 1.0) -> tuple[float, float]:
        """Where the error of a force on an n³ grid is 5%, and the power of k that it grows by."""
        growth, now = self.spectrum.background.growth, self._strain(n, a)
        grown = log(growth(a) / growth(self.a_initial))
        e_folds = max(grown - 0.4 * (1 - exp(-2.5 * grown)), 1e-3)
        # The error builds up with each e-fold for as long as the cells are linear.
        youth = (_E_FOLDS / e_folds) ** (1 / reach.power / (1 + now**4))
        share = float(np.interp(now, _STRAINS, reach.shares)) * gain
        return min(share * youth, max(share, 0.7)) * pi * n / self.matter.box_size, reach.power

    def _plain(self, scheme: Scheme, a: float) -> tuple[float, float]:
        order = 6 if scheme.optimal else min(scheme.gradient_order, 6)
        # With several particles to a cell, only the mesh's own error is left.
        gain = (1.35 if order > 2 else 1.1) if 2 * scheme.n <= self.matter.per_side else 1.0
        return self._limit(_PLAIN[order], scheme.n, a, gain)

    def _limits(self, a: float) -> list[tuple[float, float]]:
        """Those of all forces that the particles have felt."""
        matter, scheme, count = self.matter, self.matter.scheme, self.matter.per_side
        if self.is_distorted and a > self.a_initial:
            beat = 2 * abs(scheme.n - count * max(round(scheme.n / count), 1))
            return [(pi / matter.box_size * min(0.12 * min(count, scheme.n), beat / 2 or inf), 2)]
        early = matter.early and matter.early.scheme
        if pairs := matter.pairs:
            found = [self._limit(_PAIRS, count, a)]
            if early:
                found = [max(*found, self._limit(_MATCHED, count, a))]
            return [*found, ((0.25 if pairs.is_spline else 0.17) / pairs.softening, 2)]
        if scheme.is_plain and scheme.n <= count:
            late = [self._plain(scheme, a)] if a > matter.a_switch else []
            return late + ([self._plain(early, a)] if early else [])
        found = [self._limit(_MATCHED, min(count, early.n if early else scheme.n), a)]
        if a > matter.a_switch:
            ratio = scheme.n / count
            found.append(self._limit(_MELTED, count, a, ratio ** (0.5 if ratio > 1 else 1)))
            if scheme.gradient_order == 2 and not scheme.optimal:
                found.append(self._limit(_MELTED_SECOND_ORDER, count, a, ratio))
        return found

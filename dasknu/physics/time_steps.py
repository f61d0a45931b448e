"""The length of a gravity step, and the particles' kick and drift factors.

The schedule's constants trade run time against the error of the spectra, which they keep below
about 1%. `python -m scripts.validation.accuracy.cross_checks steps` measures that error.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil, log, sqrt
from typing import NamedTuple

import numpy as np
from scipy.special import wrightomega

from dasknu.physics.universe.background import H0, Background

_LOG_STEP = 0.3
"""The step in ln a at early times."""

_LATE_STEP = 0.05
"""The step in a at late times, for cells of `_CELL`. Smaller cells resolve faster orbits."""

_CELL = 4.0
"""Mpc/h."""

_CELL_POWER = 0.4
"""The late step grows as this power of the cell."""

_COARSE_GAIN = 1.3
"""The most by which cells larger than `_CELL` lengthen the late step."""

_FINE_CELL = 1.0
"""Mpc/h. Smaller cells hold haloes early on, so the early steps shorten too."""

_RICH_BOX = 128.0
"""Mpc/h. The smallest box that holds a rich cluster."""

_STRETCHED = 0.031
"""The late step in a beyond which none is stretched. In a box of 128 Mpc/h, steps of twice the
default would lose about 1% of P_cb at k = 2 h/Mpc."""

_GREATEST_STRETCH = 2
"""The most by which a small box lengthens the late steps."""

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)


class Step(NamedTuple):
    a: float
    """Where it ends."""
    limiter: str


@dataclass(frozen=True)
class Schedule:
    """Steps that are even in ln a early and in a late.

    They depend on no field and no cosmological parameter, so runs that are compared make the same
    time-step errors.
    """

    cell: float
    """The force's resolution, in Mpc/h."""
    accuracy: float = 1.0
    stretch: float = 1.0
    """Of the late steps: see `stretch_in`."""
    is_fixed: bool = True
    """Whether matter takes just these steps. If not, its steps also end wherever the neutrinos'
    do, and with the early force."""

    @property
    def _scales(self) -> tuple[float, float]:
        late = _LATE_STEP * min((self.cell / _CELL) ** _CELL_POWER, _COARSE_GAIN)
        accuracy = self.accuracy * sqrt(max(_FINE_CELL / self.cell, 1))
        late /= accuracy
        return _LOG_STEP / accuracy, max(late, min(self.stretch * late, _STRETCHED / self.accuracy))

    def clock(self, a: float) -> float:
        """A time that advances by one in a step."""
        early, late = self._scales
        return log(a) / early + a / late

    def step(self, a: float, stop: float) -> Step:
        """The first of the equal steps that lead from `a` to exactly `stop`."""
        early, late = self._scales
        limiter = "expansion" if a / late < 1 / early else "structure"
        span = self.clock(stop) - self.clock(a)
        count = whole_steps(span)
        if count == 1:
            return Step(stop, limiter)
        clock, ratio = self.clock(a) + span / count, early / late
        return Step(float(wrightomega(early * clock + log(ratio))) / ratio, limiter)


def stretch_in(box_size: float) -> float:
    """How much longer late steps can be if the orbits in haloes have individual ones.

    The mesh must then follow only the largest halo, whose speed grows as the cube root of the box.
    """
    return min(max(_RICH_BOX / box_size, 1) ** (1 / 3), _GREATEST_STRETCH)


def scale_factor(redshift: float) -> float:
    return 1 / (1 + redshift)


def whole_steps(span: float) -> int:
    """The steps that cover `span` of them, with no extra one for a rounding error."""
    return max(1, ceil(span - 1e-6))


def midpoint(a0: float, a1: float) -> float:
    """The scale factor of the momenta that drift from `a0` to `a1`."""
    return sqrt(a0 * a1)


def integral(
    background: Background, function: Callable[[np.ndarray], np.ndarray], a0: float, a1: float
) -> float:
    """∫ function(a) dτ over one step, with τ in Mpc/h."""
    half = log(a1 / a0) / 2
    a = midpoint(a0, a1) * np.exp(half * _NODES)
    return half * float(_WEIGHTS @ (function(a) / background.hubble(a)))


@dataclass(frozen=True)
class Integrator:
    """Factors (Mpc/h) for p −= kick ∇ψ and x += drift p, where p = a dx/dτ.

    With `growth_exact` they carry the linear growing mode exactly over a step of any length
    (as in FastPM). Without, they are the plain integrals of leapfrog, as in the paper.
    """

    background: Background
    growth_exact: bool = True

    def _momentum(self, a: float) -> float:
        """a dD/dτ."""
        b = self.background
        return float(a * b.hubble(a) * b.growth_rate(a) * b.growth(a))

    def kick(self, a0: float, a1: float, a_force: float) -> float:
        """From momenta at `a0` to `a1`, by the potential at `a_force`."""
        b = self.background
        if not self.growth_exact:
            # At fixed positions ψ falls as 1/a.
            return a_force * integral(b, np.ones_like, a0, a1)
        force = 1.5 * H0**2 * b.Omega_cb * float(b.growth(a_force)) / a_force
        return (self._momentum(a1) - self._momentum(a0)) / force

    def drift(self, a0: float, a1: float) -> float:
        """From positions at `a0` to `a1`, by the momenta at their `midpoint`."""
        b = self.background
        if not self.growth_exact:
            return integral(b, np.reciprocal, a0, a1)
        return float(b.growth(a1) - b.growth(a0)) / self._momentum(midpoint(a0, a1))

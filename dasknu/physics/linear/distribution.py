"""Linear theory momentum by momentum: the multipoles of one species' distribution.

Write δf = Δ df₀/dq, with Δ = Σ (−i)^l (2l + 1) Δ_l P_l(k̂·q̂). CLASS gives only integrals over q.
The free-streaming integral gives the dependence on q, and a uniform heating and flow then make the
density and the velocity exactly CLASS's. Those two are all that the integral lacks on large
scales, where every momentum moves alike and the gauge matters.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

from dasknu.physics.linear.free_streaming import multipole_weights
from dasknu.physics.linear.theory import LinearTheory
from dasknu.physics.universe.background import H0

Array = NDArray[np.float64]

Q_TOP = 22.0
"""In units of the temperature. Faster neutrinos add nothing to any integral."""

# E-folds before the present. Slow neutrinos remember the whole matter era.
_LOOK_BACK = 9.0 * np.linspace(0, 1, 97) ** 2.5
_ROOTS = np.linspace(0.1, np.sqrt(Q_TOP), 24)
"""√q at the nodes."""

_PER_E_FOLD = 3
"""Nodes in k."""


def occupation(q: Array) -> Array:
    """f₀, for momenta in units of the temperature."""
    return 1 / (np.exp(q) + 1)


class Quadrature(NamedTuple):
    q: Array
    """Momenta, over the temperature."""
    weights: Array
    """q² dq."""


def quadrature(low: float, high: float) -> Quadrature:
    """Over the momenta between these, and dense among the slow ones."""
    u = (_NODES + 1) / 2
    q = low + (high - low) * u**2
    return Quadrature(q, _WEIGHTS * (high - low) * u * q**2)


_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)


@dataclass(frozen=True, eq=False)
class Distribution:
    """At the scale factor `a`. Every result is a ratio to δ_cb, over linear theory's k."""

    linear: LinearTheory
    species: int
    a: float

    def energy(self, q: Array) -> Array:
        """In units of the temperature."""
        one = self.linear.background.species[self.species]
        return np.hypot(q, self.a * one.mass / one.temperature)

    @cached_property
    def _streamed(self) -> CubicSpline:
        """The integral's Δ_l as a function of √q, over (l, k)."""
        linear, background = self.linear, self.linear.background
        ln_k = np.log(linear.k)
        nodes = np.linspace(ln_k[0], ln_k[-1], 4 + int(_PER_E_FOLD * np.ptp(ln_k)))
        past, k = self.a * np.exp(-_LOOK_BACK), np.exp(nodes)
        one, q = background.species[self.species], _ROOTS**2
        # Before the table begins, the potential is steady.
        history = np.array([self._mass(a) / a for a in np.maximum(past, linear.a_first).tolist()])
        history = CubicSpline(ln_k, history / linear.delta_cb(self.a), axis=1)(nodes).T
        weights = multipole_weights(background, one, past, k, q)
        shifts = -1.5 * H0**2 * np.einsum("lkqp,kp,q,k->lkq", weights, history, q, k**-2)
        # They fall as 1/k² where the neutrinos stream freely.
        steep = (1 + (k * self._distance) ** 2)[:, None]
        fine = CubicSpline(nodes, shifts * steep, axis=1)(ln_k)
        return CubicSpline(_ROOTS, fine / (1 + (linear.k * self._distance) ** 2)[:, None], axis=2)

    @property
    def _distance(self) -> float:
        """That q = T streams in a Hubble time, in Mpc/h."""
        return 1 / float(self.energy(np.ones(()))) / self.linear.background.hubble(self.a)

    def _mass(self, a: float) -> Array:
        """Σ Ω δ."""
        linear, background = self.linear, self.linear.background
        pairs = enumerate(background.species)
        neutrinos = sum(one.Omega * one.r(a) * linear.delta_nu(a, s) for s, one in pairs)
        return background.Omega_cb * linear.delta_cb(a) + neutrinos

    @cached_property
    def _uniform(self) -> Array:
        """The factors of q in Δ_0 and of the energy in Δ_1 that give CLASS's δ and θ."""
        linear, (q, weights) = self.linear, quadrature(0, Q_TOP)
        wanted = np.array([f(self.a, self.species) for f in (linear.delta_nu, linear.theta_nu)])
        lack = (
            wanted / linear.delta_cb(self.a)
            - self.moments_of(self._streamed(q**0.5), q, weights)[:2]
        )
        unit = np.array([q, self.energy(q), 0 * q])[:, None]
        return lack / self.moments_of(unit, q, weights)[:2]

    def shifts(self, q: Array) -> Array:
        """Δ_l, in units of the temperature, over (l, k, `q`)."""
        shifts = self._streamed(np.sqrt(np.clip(q, _ROOTS[0] ** 2, Q_TOP)))
        shifts[:2] += self._uniform[..., None] * np.array([q, self.energy(q)])[:, None]
        return shifts

    def moments(self, low: float = 0.0, high: float = Q_TOP) -> Array:
        """What the momenta from `low` to `high` add to δ, θ (h/Mpc), δP/ρ̄ and σ of the species."""
        q, weights = quadrature(low, min(high, Q_TOP))
        return self.moments_of(self.shifts(q), q, weights)

    def moments_of(self, shifts: Array, q: Array, weights: Array) -> Array:
        """The same for any Δ_l at the points of a `quadrature`."""
        everyone, measure = quadrature(0, Q_TOP)
        density = self.energy(everyone) * occupation(everyone) @ measure
        enthalpy = density * (1 + self.linear.background.species[self.species].w(self.a))
        f, energy = occupation(q), self.energy(q)
        slope, pressure = -f * (1 - f) * weights, q**2 / (3 * energy)
        moments = (
            shifts[0] @ (slope * energy) / density,
            shifts[1] @ (slope * q) * self.linear.k / enthalpy,
            shifts[0] @ (slope * pressure) / density,
            shifts[2] @ (slope * 2 * pressure) / enthalpy,
        )
        return np.array(np.broadcast_arrays(*moments))

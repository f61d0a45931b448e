"""One species as two populations, each of which obeys Vlasov's equation by itself.

The occupation is cut at the height f₀(q_c). What lies above that floor are the slow neutrinos,
f₀(q) − f₀(q_c) for q < q_c. What lies below are the fast ones, whose distribution is flat up to
q_c: they have no cold tail for haloes to capture. To first order, δf belongs to the slow ones
below q_c and to the fast ones above.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from math import ceil, exp, log, pi
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

from dasknu.physics.linear.distribution import Q_TOP, Distribution, occupation, quadrature
from dasknu.physics.linear.theory import LinearTheory
from dasknu.physics.universe.background import NeutrinoBackground

Array = NDArray[np.float64]

_TIME_STEP = 0.6
"""In ln a, between the times at which the slow neutrinos' moments are integrated."""


class Ratios(NamedTuple):
    """What the slow neutrinos add, over what the fast ones add. Each is over linear theory's k."""

    density: Array
    """To δ."""
    momentum: Array
    """To θ."""


@dataclass(frozen=True, eq=False)
class Split:
    """Of one species at the momentum `cut`, in units of the temperature, from `a_first` on."""

    linear: LinearTheory
    species: int
    cut: float
    a_first: float

    @property
    def floor(self) -> float:
        return 1 / (exp(self.cut) + 1)

    @property
    def _whole(self) -> NeutrinoBackground:
        return self.linear.background.species[self.species]

    def _energy(self, q: Array, a: Array | float) -> Array:
        return np.hypot(q, np.asarray(a)[..., None] * self._whole.mass / self._whole.temperature)

    def _slow_means(self, a: Array | float) -> tuple[Array, Array]:
        """The slow neutrinos' density and pressure, over the density of all."""
        q, weights = quadrature(0, Q_TOP)
        density = self._energy(q, a) @ (weights * occupation(q))
        q, weights = quadrature(0, self.cut)
        energy, counts = self._energy(q, a), weights * (occupation(q) - self.floor)
        return energy @ counts / density, q**2 / (3 * energy) @ counts / density

    def fast_share(self, a: float) -> float:
        """Of the mean density."""
        density, _ = self._slow_means(a)
        return 1 - float(density)

    @cached_property
    def _slow_ratios(self) -> CubicSpline:
        first = log(min(self.a_first, 0.5))
        ln_a = np.linspace(first, 0, 3 + ceil(-first / _TIME_STEP))
        times = np.maximum(np.exp(ln_a), self.linear.a_first).tolist()
        moments = [Distribution(self.linear, self.species, a).moments(0, self.cut) for a in times]
        return CubicSpline(ln_a, np.array(moments) / np.array([self._trend(a) for a in times]))

    def _trend(self, a: float) -> Array:
        """What the slow neutrinos' moments roughly go as, over δ_cb."""
        hubble, w = self.linear.background.hubble(a), self._whole.w(a)
        kept = 1 / (1 + w * (self.cut * self.linear.k / hubble) ** 2 / 16)
        return np.array([1, hubble, w, w])[:, None] * kept

    def slow_moments(self, a: float) -> Array:
        """What they add to the species' δ, θ, δP/ρ̄ and σ, over δ_cb."""
        return self._slow_ratios(log(a)) * self._trend(a)

    def slow_theta(self, a: float) -> Array:
        """What they add to the species' θ, over δ_cb."""
        _, theta, _, _ = self.slow_moments(a)
        return theta

    def _fast_moments(self, ln_a: float) -> Array:
        a = exp(ln_a)
        rest = self.linear.moments(a, self.species) - self.slow_moments(a) * self.linear.delta_cb(a)
        (density, pressure), w = self._slow_means(a), self._whole.w(a)
        # θ and σ are means over the enthalpy, and the others over the density.
        return rest / (1 - np.array([density, (density + pressure) / (1 + w)] * 2))[:, None]

    def _hydrostatic(self, mean: NeutrinoBackground, ln_a: float) -> float:
        q, a = quadrature(self.cut, Q_TOP).q, exp(ln_a)
        squares = (q / self._energy(q, a)) ** 2
        return float(
            np.average(squares, weights=self._balanced(a, self.cut, Q_TOP)) / 3 / mean.w(a)
        )

    @cached_property
    def fast(self) -> LinearTheory:
        """Linear theory with the fast neutrinos in the species' place."""
        whole, a = self._whole, np.geomspace(self.linear.a_first, 1, 200)
        density, pressure = self._slow_means(a)
        rest = 1 - density
        means = a, (whole.w(a) - pressure) / rest, whole.r(a) * rest / rest[-1]
        sizes = whole.mass, whole.count, whole.Omega * rest[-1], whole.temperature
        mean = NeutrinoBackground(*sizes, *means, whole.equivalent_mass)
        # A step asks for each of them several times.
        recent = lru_cache(4)(self._fast_moments)
        hydrostatic = lru_cache(4)(partial(self._hydrostatic, mean))
        moments = [partial(lambda index, ln_a: recent(ln_a)[index].copy(), i) for i in range(4)]
        return self.linear.with_species(self.species, mean, moments, hydrostatic)

    def ratios(self, a: float) -> Ratios:
        """What the slow neutrinos add to δ and to θ, over what the fast ones add.

        Both rise with k, to what they are in hydrostatic balance. They are kept near that bound
        where the fast neutrinos' oscillations cross zero.
        """
        slow = self.slow_moments(a)[:2]
        fast = self.linear.moments(a, self.species)[:2] / self.linear.delta_cb(a) - slow
        below, above = (
            self._balanced(a, *span).sum() for span in ((0, self.cut), (self.cut, Q_TOP))
        )
        bounded = np.maximum(np.abs(fast), np.abs(slow) * above / (3 * below))
        return Ratios(*(slow * fast / bounded**2))

    def _balanced(self, a: float, low: float, high: float) -> Array:
        """Each point of a `quadrature`'s share of δρ in hydrostatic balance, but for a factor."""
        q, weights = quadrature(low, high)
        return self._energy(q, a) ** 3 / q * weights * occupation(q) * (1 - occupation(q))

    def delay(self, a: float) -> Array:
        """The conformal time (Mpc/h) by which the fast neutrinos' density lags their pressure.

        A layer of f₀ that ends at the speed v follows a change of the potential after π/(2kv),
        which is Landau's damping. Slower changes than that only raise the squared sound speed from
        its hydrostatic value to ⟨v²⟩, so the delay fades on large scales.
        """
        q, shares = quadrature(self.cut, Q_TOP).q, self._balanced(a, self.cut, Q_TOP)
        speed = q / self._energy(q, a)
        delay = pi / (2 * self.linear.k) * np.average(1 / speed, weights=shares)
        layers = shares * speed**2
        room = 1.8 * np.average(speed**2, weights=layers) / np.average(speed**2, weights=shares) - 1
        return delay / (1 + 1.5 * self.linear.background.hubble(a) * delay / room) ** 2

    @cached_property
    def index(self) -> float:
        """γ of the fast neutrinos, by Liouville's theorem.

        In a well whose escape momentum is q_e, the layer of f₀ that ends at q fills the momenta up
        to √(q² + q_e²). A polytrope with this index has the same density to second order in q_e².
        It tends to 5/3 for a high cut, and is kept from falling below isothermal for a low one.
        """
        q, weights = quadrature(self.cut, Q_TOP)
        layers = weights / q**2 * occupation(q) * (1 - occupation(q))
        return max(2 - float((layers @ q**3) * (layers @ q**-1) / (3 * (layers @ q) ** 2)), 1.0)

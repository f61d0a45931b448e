"""Linear theory as a run uses it: arrays over one fine grid of k, at any time."""

import math
from collections.abc import Callable, Sequence
from copy import copy
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import BSpline, CubicSpline, make_interp_spline

from dasknu.physics.linear.boltzmann.invoke import Arrays
from dasknu.physics.linear.boltzmann.parameters import pivot_wavenumber, primordial_shape
from dasknu.physics.linear.free_streaming import hydrostatic_pressure_ratio
from dasknu.physics.linear.guards import ClosureRatios, guarded_ratios
from dasknu.physics.linear.reshaping import UNCHANGED, Reshaping
from dasknu.physics.linear.rough_spectrum import RoughSpectrum
from dasknu.physics.universe.background import Background, NeutrinoBackground
from dasknu.physics.universe.cosmology import Cosmology

Array = NDArray[np.float64]

SPECTRUM_TRANSFER = "spectrum_transfer"
"""In a table: k (h/Mpc) and today's δ_cb in the cosmology's `spectrum_cosmology`, as two rows."""


class LinearTheory:
    """Transfer functions in N-body gauge for unit curvature ζ, signed so that δ_cb is positive.

    `k` is in h/Mpc, with even steps in ln k. `primordial` is P_ζ(k) in (Mpc/h)³, so a field with
    transfer function T has the spectrum `primordial * T**2`. `sigma8` is of total matter today.
    Each method takes a scalar scale factor and returns a new float64 array over `k`; `s` is an
    index into `background.species`. The table begins at `a_first`.

    A cosmology's `spectrum` multiplies the primordial one by `reshaping`. `A_s` is then its value
    at the pivot. `plain_power(k)` is what that table would be, in (Mpc/h)³, for a factor of 1.
    """

    def __init__(
        self, cosmology: Cosmology, background: Background, table: Arrays, k: Array
    ) -> None:
        self.background = background
        self.k = k
        ln_a = table["ln_a"]
        self.a_first = math.exp(ln_a[0])

        unit_sigma8 = _unit_sigma8(cosmology, background, table)
        if cosmology.sigma8 is None:
            assert cosmology.A_s is not None
            self.A_s, self.sigma8 = cosmology.A_s, math.sqrt(cosmology.A_s) * unit_sigma8
        else:
            self.A_s, self.sigma8 = (cosmology.sigma8 / unit_sigma8) ** 2, cosmology.sigma8
        self.primordial = self.A_s * primordial_shape(cosmology, k)

        nodes, delta = table.get(SPECTRUM_TRANSFER, (table["k_cold"], table["delta_cb"][-1]))
        rough = RoughSpectrum(cosmology, background)
        self.plain_power = partial(_plain_power, rough, self.A_s, nodes, delta)
        self.reshaping = UNCHANGED
        if cosmology.spectrum:
            self.reshaping = factor = Reshaping.onto(cosmology.spectrum, self.plain_power)
            self.sigma8 = math.sqrt(self.A_s) * _unit_sigma8(cosmology, background, table, factor)
            self.A_s *= float(factor(np.array(pivot_wavenumber(cosmology))))
            self.primordial *= factor(k)

        delta_cb, species = _on_grid(table, k, slice(None))
        self._cold = make_interp_spline(ln_a, delta_cb)
        impulse = CubicSpline(np.log(table["k_cold"]), table["impulse"] / table["delta_cb"][-1], 1)
        self._impulse = make_interp_spline(ln_a, impulse(np.log(k)) * delta_cb[-1])
        self._neutrinos: list[list[BSpline]] = [
            [make_interp_spline(ln_a, moment) for moment in moments] for moments in species
        ]
        a = np.exp(ln_a)
        self._hydrostatic = [
            make_interp_spline(ln_a, hydrostatic_pressure_ratio(one, a) / one.w(a))
            for one in background.species
        ]

    def delta_cb(self, a: float) -> Array:
        """The density contrast of cold dark matter and baryons."""
        return self._cold(self._time(a))

    def theta_cb(self, a: float) -> Array:
        """Their velocity divergence, −dδ_cb/dτ, in h/Mpc."""
        return -self.background.hubble(a) * self._cold(self._time(a), 1)

    def impulse(self, a0: float, a1: float) -> Array:
        """What photons, massless neutrinos, dark energy and the metric add to a dδ_cb/dτ (h/Mpc)
        between two times. They oscillate inside the horizon, so only this integral is of use."""
        return self._impulse(self._time(a1)) - self._impulse(self._time(a0))

    def delta_nu(self, a: float, s: int) -> Array:
        """The density contrast of one neutrino species."""
        return self._neutrinos[s][0](self._time(a))

    def theta_nu(self, a: float, s: int) -> Array:
        """Its velocity divergence, in h/Mpc."""
        return self._neutrinos[s][1](self._time(a))

    def pressure_ratio(self, a: float, s: int) -> Array:
        """Its δP/δρ, guarded against poles."""
        return self.closure_ratios(a, s).pressure

    def stress_ratio(self, a: float, s: int) -> Array:
        """Its σ/δ, with CLASS's σ, guarded against poles."""
        return self.closure_ratios(a, s).stress

    def closure_ratios(self, a: float, s: int) -> ClosureRatios:
        """`pressure_ratio` and `stress_ratio`, for the price of one."""
        time, w = self._time(a), self.background.species[s].w(a)
        delta, _, pressure, stress = self._neutrinos[s]
        hydrostatic = self.hydrostatic_ratio(a, s)
        return guarded_ratios(delta(time), pressure(time), stress(time), w, hydrostatic)

    def hydrostatic_ratio(self, a: float, s: int) -> float:
        """Its δP/δρ as k → ∞."""
        return self.background.species[s].w(a) * float(self._hydrostatic[s](self._time(a)))

    def with_species(
        self,
        s: int,
        mean: NeutrinoBackground,
        moments: Sequence[Callable[[float], Array]],
        hydrostatic: Callable[[float], Any],
    ) -> "LinearTheory":
        """The same universe, with other neutrinos in the place of species `s`.

        `moments` are their δ, θ, δP/ρ̄ and σ, and `hydrostatic` their δP/δρ at high k over w, each
        as a function of ln a.
        """
        other = copy(self)
        other.background = copy(self.background)
        other.background.species = _replaced(self.background.species, s, mean)
        other._neutrinos = _replaced(self._neutrinos, s, moments)
        other._hydrostatic = _replaced(self._hydrostatic, s, hydrostatic)
        return other

    def moments(self, a: float, s: int) -> Array:
        """δ, θ, δP/ρ̄ and σ of one species, unguarded."""
        return np.array([each(self._time(a)) for each in self._neutrinos[s]])

    def _time(self, a: float) -> float:
        if not self.a_first <= a <= 1.001:
            raise ValueError(f"a = {a} is outside linear theory's {self.a_first:.3g} to 1")
        return math.log(a)


def _replaced(items: Sequence[Any], index: int, item: Any) -> Any:
    return (*items[:index], item, *items[index + 1 :])


def _on_grid(table: Arrays, k: Array, times: slice) -> tuple[Array, list[Array]]:
    """δ_cb over (time, `k`), and each species' moments over (moment, time, `k`)."""
    k_cold, ln_k = table["k_cold"], np.log(k)
    delta_cb = np.exp(CubicSpline(np.log(k_cold), np.log(table["delta_cb"][times]), axis=1)(ln_k))
    return delta_cb, [
        CubicSpline(np.log(table["k_neutrino"]), ratios[:, times], axis=2)(ln_k) * delta_cb
        for ratios in table["ratios"]
    ]


def _plain_power(rough: RoughSpectrum, A_s: float, nodes: Array, delta: Array, k: Array) -> Array:
    """From δ_cb today at CLASS's modes. Beyond those it has `rough`'s shape."""
    inside = np.clip(k, nodes[0], nodes[-1])
    transfer = np.exp(CubicSpline(np.log(nodes), np.log(delta))(np.log(inside)))
    power = A_s * primordial_shape(rough.cosmology, inside) * transfer**2
    return power * rough.power(k, 1.0) / rough.power(inside, 1.0)


def _unit_sigma8(
    cosmology: Cosmology, background: Background, table: Arrays, reshaping: Reshaping = UNCHANGED
) -> float:
    """σ8 of total matter today for A_s = 1."""
    k = np.geomspace(table["k_neutrino"][0], table["k_neutrino"][-1], 4000)
    delta_cb, species = _on_grid(table, k, slice(-1, None))
    matter = background.Omega_cb * delta_cb[0]
    for one, moments in zip(background.species, species, strict=True):
        matter += one.Omega * moments[0, 0]
    x = 8 * k
    window = 3 * (np.sin(x) - x * np.cos(x)) / x**3
    power = primordial_shape(cosmology, k) * (matter / background.Omega_m * window) ** 2
    return math.sqrt(np.trapezoid(k**3 * power * reshaping(k), np.log(k)) / (2 * np.pi**2))

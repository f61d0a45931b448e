"""Pressure and stress of the fluid, from the ratios that linear theory gives them to density."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import dask.array as da
import numpy as np

from dasknu.parallel.chunks.blocks import map_to_array
from dasknu.parallel.fourier import fft
from dasknu.parallel.fourier.modes import Modes, Table, to_modes
from dasknu.physics.neutrinos.fluid.polytrope import polytrope
from dasknu.physics.state import Setting

_FASTEST_GROWTH = 4
"""A bound on |dln δ/dln a| of linear theory, for where δ crosses zero."""

_HEAVY_INDEX = 1.52
"""γ of `polytropic` for the heaviest of `_FITTED_MASSES`. It and the slopes were fitted to δf
particles, on 64³ cells in boxes with few clusters."""

_FITTED_MASSES = 0.05, 0.4
"""eV. A mass outside them takes the γ of the nearer one."""

_FITTED_CELLS, _INDEX_SLOPES = (1, 2), (0.17, 0.09)
"""Two cells (Mpc/h), and dγ/dln m on each of them."""


class Source(NamedTuple):
    """The field g at one scale factor."""

    a: float
    grid: da.Array
    modes: Modes


@dataclass(frozen=True)
class Closure:
    """δΠ = (δP/δρ) g and σ = (σ/δ) g, mode by mode. By `name`, g is:

    - `linear_ratio`: δ, which is isothermal.
    - `polytropic`: D^γ/γ, which heats the fluid as it falls into haloes.
    - `linear_power`: δ scaled down to its linear power, so that only the phases are non-linear.
    - `perfect`: δ, with δP/δρ = w and no stress. This one alone departs from linear theory.
    """

    name: str = "polytropic"
    index: float | None = None
    """γ, for `polytropic`; None takes `fitted_index`."""
    local_stress: bool = False
    """Weight the stress by D + Π, not by its mean."""
    k_matter: float = math.inf
    """h/Mpc. Beyond it matter does not pull, and `linear_power` scales nothing up."""
    delay: Callable[[float], np.ndarray] | None = None
    """From a, the time (Mpc/h) over linear theory's k by which the density lags the pressure."""

    @property
    def needs_boost(self) -> bool:
        return self.name == "linear_power"

    def source(self, mass: float, a: float, delta: da.Array, contrast: Modes) -> Source:
        """From δ as a grid and as modes, for neutrinos of `mass` (eV)."""
        if self.name != "polytropic":
            return Source(a, delta, contrast)
        index = self.index or fitted_index(mass, contrast.box_size / contrast.n)
        heated = map_to_array(fft.LABEL, contrast.n, False, polytrope, delta, index)
        return Source(a, heated, to_modes(heated, contrast.box_size))

    def fields(
        self,
        setting: Setting,
        species: int,
        now: Source,
        boost: Table | None = None,
        before: Source | None = None,
    ) -> tuple[Modes, Modes]:
        """The `pressure` and `stress` of `hydro.sources`.

        `boost` is √(P_ν/P_linear) as last measured, and `before` the source of the last step.
        """
        w, g = setting.background.species[species].w(now.a), now.modes
        if self.name == "perfect":
            return g * w, g * 0.0
        if boost:
            least = np.where(boost.k > self.k_matter, 1, 0)
            g = g * Table(boost.k, 1 / np.maximum(boost.values, least))
        ratio, stress = setting.linear.closure_ratios(now.a, species)
        stiffness = ratio - (1 + w) * stress
        shear = (g * setting.table(-1.5 * stress)).inverse_laplacian()
        if not (self.delay and before):
            return g * setting.table(stiffness), shear
        # CLASS's ratios hold the damping of linear growth. This adds that of any other change.
        b, most = setting.background, (now.a / before.a) ** _FASTEST_GROWTH
        old, new = (setting.linear.delta_nu(each.a, species) for each in (before, now))
        growth = np.clip(new / old, 1 / most, most)
        viscous = setting.linear.hydrostatic_ratio(now.a, species) * self.delay(now.a)
        viscous /= b.tau(now.a) - b.tau(before.a)
        pressure = g * setting.table(stiffness + viscous)
        return pressure + before.modes * setting.table(-viscous * growth), shear


def fitted_index(mass: float, cell: float) -> float:
    """γ for a species of `mass` (eV) on cells of `cell` (Mpc/h), fitted to δf particles.

    Slow neutrinos heat nearly as an adiabatic gas does. Of fast ones, haloes capture only the cold
    tail, and more of it the deeper the mesh lets them be.
    """
    slope = float(np.interp(cell, _FITTED_CELLS, _INDEX_SLOPES))
    lightest, heaviest = _FITTED_MASSES
    return _HEAVY_INDEX - slope * math.log(heaviest / min(max(mass, lightest), heaviest))

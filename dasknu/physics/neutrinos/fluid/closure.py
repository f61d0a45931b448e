"""Pressure and stress of the fluid, from the ratios that linear theory gives them to density."""

import math
from dataclasses import dataclass

import dask.array as da
import numpy as np

from dasknu.parallel.chunks.blocks import map_chunks
from dasknu.parallel.fourier import fft
from dasknu.parallel.fourier.modes import Modes, Table, to_modes
from dasknu.parallel.kernels import threads
from dasknu.physics.state import Setting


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

    @property
    def needs_boost(self) -> bool:
        return self.name == "linear_power"

    def fields(
        self,
        setting: Setting,
        species: int,
        a: float,
        delta: da.Array,
        contrast: Modes,
        boost: Table | None = None,
    ) -> tuple[Modes, Modes]:
        """The `pressure` and `stress` of `hydro.sources`, from δ as a grid and as modes.

        `boost` is √(P_ν/P_linear) as last measured.
        """
        one = setting.background.species[species]
        w = one.w(a)
        if self.name == "perfect":
            return contrast * w, contrast * 0.0
        if self.name == "polytropic":
            index = self.index or fitted_index(one.equivalent_mass, setting.box_size / contrast.n)
            heated = map_chunks(fft.LABEL, _polytrope, delta, index).array(contrast.n)
            contrast = to_modes(heated, setting.box_size)
        if boost:
            least = np.where(boost.k > self.k_matter, 1, 0)
            contrast = contrast * Table(boost.k, 1 / np.maximum(boost.values, least))
        pressure, stress = setting.linear.closure_ratios(a, species)
        return (
            contrast * setting.table(pressure - (1 + w) * stress),
            (contrast * setting.table(-1.5 * stress)).inverse_laplacian(),
        )


def fitted_index(mass: float, cell: float) -> float:
    """γ for a species of `mass` (eV) on cells of `cell` (Mpc/h), fitted to δf particles.

    Slow neutrinos heat nearly as an adiabatic gas does. Of fast ones, haloes capture only the cold
    tail, and more of it the deeper the mesh lets them be.
    """
    slope = float(np.interp(cell, [1, 2], [0.17, 0.09]))
    return 1.52 - slope * math.log(0.4 / min(max(mass, 0.05), 0.4))


def _polytrope(delta: np.ndarray, index: float) -> np.ndarray:
    """(D^γ − 1)/γ, in a form that keeps the digits of a small δ."""
    out, old = np.empty(delta.size, delta.dtype), delta.reshape(-1)

    def block(cells: slice) -> None:
        # A density below zero is reported by the step that made it.
        with np.errstate(invalid="ignore", divide="ignore"):
            g = np.log1p(old[cells], out=out[cells])
        g *= index
        np.expm1(g, out=g)
        g /= index

    threads.in_blocks(delta.size, block)
    return out.reshape(delta.shape)

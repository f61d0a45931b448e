"""Pressure and stress of the fluid, from the ratios that linear theory gives them to density."""

from dataclasses import dataclass

import dask.array as da
import numpy as np

from dasknu.parallel import fft, threads
from dasknu.parallel.blocks import map_chunks
from dasknu.parallel.modes import Modes, to_modes
from dasknu.physics.state import Setting


@dataclass(frozen=True)
class Closure:
    """δΠ = (δP/δρ) g and σ = (σ/δ) g, mode by mode, where g = D^γ / γ.

    `linear_ratio` has γ = 1, so that g is δ, and is isothermal. With γ > 1, `polytropic` heats the
    fluid as it falls into haloes. They agree in linear theory.
    """

    name: str = "polytropic"
    index: float = 1.45
    """γ, for `polytropic`."""
    local_stress: bool = False
    """Weight the stress by D + Π, not by its mean."""

    def fields(
        self, setting: Setting, species: int, a: float, delta: da.Array, contrast: Modes
    ) -> tuple[Modes, Modes]:
        """The `pressure` and `stress` of `hydro.sources`, from δ as a grid and as modes."""
        if self.name == "polytropic":
            heated = map_chunks(fft.LABEL, _polytrope, delta, self.index).array(contrast.n)
            contrast = to_modes(heated, setting.box_size)
        w = setting.background.species[species].w(a)
        pressure, stress = setting.linear.closure_ratios(a, species)
        return (
            contrast * setting.table(pressure - (1 + w) * stress),
            (contrast * setting.table(-1.5 * stress)).inverse_laplacian(),
        )


def _polytrope(delta: np.ndarray, index: float) -> np.ndarray:
    """(D^γ − 1)/γ, in a form that keeps the digits of a small δ."""
    out = np.empty_like(delta)

    def plane(i: int) -> None:
        g = np.log1p(delta[i], out=out[i])
        g *= index
        np.expm1(g, out=g)
        g /= index

    with np.errstate(invalid="ignore", divide="ignore"):
        threads.each(plane, len(delta))
    return out

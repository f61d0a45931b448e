"""The Gaussian white noise that a run starts from."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from dasknu.analysis.arguments import LEAST_SIDE
from dasknu.config import Config
from dasknu.config.load import as_config
from dasknu.errors import InputError
from dasknu.formats.noise_file import NoiseFile, open_noise
from dasknu.parallel.chunks.layout import MIN_WIDTH, Layout
from dasknu.parallel.fourier.modes import to_grids
from dasknu.parsing.keys import PER_SIDE
from dasknu.physics.fields.given_noise import GivenNoise
from dasknu.physics.fields.noise import Noise, Phases

_CHUNK_CELLS = 2**24


def gaussian_noise(
    config: Config, file: NoiseFile | None = None, with_nyquist: bool = False
) -> Phases:
    """`file` is the config's, if that has been opened."""
    initial = config.initial_conditions
    noise = Noise(initial.seed, initial.fixed_amplitude, initial.invert_phases, with_nyquist)
    return GivenNoise(file or open_noise(initial.noise), noise) if initial.noise else noise


def white_noise(
    config: Config | Mapping[str, Any] | str | os.PathLike[str], n: int
) -> xr.DataArray:
    """The white noise of a run on an n³ grid in real space, over (`x`, `y`, `z`) and lazy.

    It has zero mean and unit variance, is positive in overdensities, and its point i lies at
    i × `box_size`/n. It follows `fixed_amplitude`, `invert_phases` and any `noise` of the config,
    and is the Gaussian field from before `f_NL`. `initial_conditions.noise` takes it as it is.
    """
    config = as_config(config)
    if not (isinstance(n, int | np.integer) and LEAST_SIDE <= n <= PER_SIDE.high):
        raise InputError(
            f"n must be a whole number from {LEAST_SIDE} to {PER_SIDE.high}, not {n!r}."
        )
    if config.initial_conditions.file:
        raise InputError("A run from initial_conditions.file has no white noise of its own.")
    n = int(n)
    modes = gaussian_noise(config, with_nyquist=True).modes(n, config.box_size, _slabs(n))
    (grid,), about = to_grids(modes * n**-1.5), {"units": "1", "long_name": "white noise"}
    return xr.DataArray(grid, dims=("x", "y", "z"), name="noise", attrs=about)


def _slabs(n: int) -> Layout:
    """Of equal thickness if they can be, since Zarr stores only such chunks."""
    least = min(-(-(n**3) // _CHUNK_CELLS), n // MIN_WIDTH)
    counts = range(least, min(2 * least, n // MIN_WIDTH) + 1)
    return Layout(next((count for count in counts if n % count == 0), least))

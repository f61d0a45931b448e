"""Multipoles of the power spectrum in redshift space, for a distant observer along z.

P_ℓ is a shell's mean of (2ℓ + 1) L_ℓ(μ) P. A shell's few directions do not keep the L_ℓ apart,
so the prediction is averaged over the very same modes.
"""

from functools import partial

import dask.dataframe as dd
import numpy as np
import pandas as pd
from numpy.polynomial import Legendre, Polynomial

from dasknu.parallel.chunks.blocks import Blocks, map_chunks
from dasknu.parallel.chunks.partitions import columns_of, frame_of
from dasknu.parallel.fourier.modes import Factor
from dasknu.parallel.kernels import threads
from dasknu.physics.fields.spectra import multipole_power, shell_averages
from dasknu.physics.gravity.mesh import Mesh

ELLS = (0, 2, 4)

_KEPT = "x", "y", "z", "weight"


def in_redshift_space(
    particles: dd.DataFrame, box_size: float, velocity: str, reach: float
) -> dd.DataFrame:
    """x, y, z and any `weight`, with z moved by `reach` (Mpc/h) times the column `velocity`.

    For a peculiar velocity v, that is v/(aH). Chunks are whole along z, so none is left.
    """
    like = frame_of({n: np.empty(0, t) for n, t in particles.dtypes.items() if n in _KEPT})
    return map_chunks("spectrum", _moved, particles, velocity, reach / box_size).frame(like)


def multipole_sums(moved: dd.DataFrame, count: int, mesh: Mesh) -> Blocks:
    """Each chunk's sums over (ℓ, shell), in (Mpc/h)³, of `count` particles on a mesh `for_spectra`.

    Their total over the shells' `modes` is P_ℓ, with its shot noise.
    """
    field = mesh.contrast(moved, count, "weight" if "weight" in moved.columns else None)
    return multipole_power(field, field)


def kaiser(n: int, box_size: float, density: Factor, flow: Factor) -> np.ndarray:
    """The multipoles of (density + μ² flow)², over (ℓ, shell) of an n³ grid.

    Both are roots of a linear power, in (Mpc/h)^1.5: of δ, and of dδ/dln a.
    """
    terms = {0: (1, density, density), 2: (2, density, flow), 4: (1, flow, flow)}
    functions = {str(power): partial(_product, *term) for power, term in terms.items()}
    means = {power: shell_averages(n, box_size, functions, power) for power in range(0, 9, 2)}
    rows = []
    for ell in ELLS:
        weights = (2 * ell + 1) * Legendre.basis(ell).convert(kind=Polynomial).coef
        rows.append(
            sum(
                weights[j] * means[j + own][str(own)] for j in range(0, ell + 1, 2) for own in terms
            )
        )
    return np.array(rows)


def _product(scale: float, first: Factor, second: Factor, k: np.ndarray) -> np.ndarray:
    return scale * first(k) * second(k)


def _moved(frame: pd.DataFrame, velocity: str, boxes: float) -> pd.DataFrame:
    columns = columns_of(frame)
    z = np.empty(len(frame), np.uint32)

    def move(rows: slice) -> None:
        shift = np.rint(columns[velocity][rows].astype(np.float64) * (boxes * 2**32))
        z[rows] = columns["z"][rows] + shift.astype(np.int64).astype(np.uint32)

    threads.in_blocks(len(z), move)
    return frame_of({name: each for name, each in columns.items() if name in _KEPT} | {"z": z})

"""The bispectrum: V² times the mean of δ(q₁) δ(q₂) δ(q₃) over the closed triangles of three bins.

With I_i(x) the field of bin i's modes alone, the sum over those triangles is the mean over the box
of I_i I_j I_l. So it takes a transform for each bin, and a pass over the grids for each triple.
"""

from collections.abc import Callable
from functools import partial

import dask.array as da
import numpy as np

from dasknu.parallel.chunks.blocks import Blocks, map_chunks
from dasknu.parallel.fourier.modes import Modes, to_grids
from dasknu.parallel.kernels import threads
from dasknu.parallel.kernels.jit import kernel
from dasknu.physics.clustering.bins import Bins

LABEL = "bispectrum"

_BATCH = 512
"""Cells whose values in all bins stay in the cache, and whose products are summed in their type."""


def bispectrum_sums(
    field: Modes, bins: Bins, held: Callable[[da.Array], da.Array] = lambda grid: grid
) -> Blocks:
    """Each chunk's share of B × triangles, in (Mpc/h)⁶, of a field on the bins' `grid`.

    `held` computes a grid now, so that what it takes to make is gone before the next.
    """
    # Halfway between two values of |n|², an edge is safe from rounding.
    edges = 2 * np.pi / field.box_size * np.sqrt(bins.edges**2 - 0.5)
    bands = (field * partial(_between, *edges[i : i + 2]) for i in range(bins.count))
    grids = [held(to_grids(band)[0]) for band in bands]
    return map_chunks(LABEL, _over_cells, bins, field.box_size**6 / field.n**3, *grids)


def _between(low: float, high: float, k: np.ndarray) -> np.ndarray:
    return (low < k) & (k < high)


def _over_cells(bins: Bins, scale: float, *grids: np.ndarray) -> np.ndarray:
    cells, triples = [grid.reshape(-1) for grid in grids], bins.triples
    sums = threads.in_blocks(
        len(cells[0]), lambda part: triple_sums(np.stack([each[part] for each in cells]), triples)
    )
    return scale * np.sum(sums, axis=0)


def triple_sums(rows: np.ndarray, triples: np.ndarray) -> np.ndarray:
    """For each three indices into `rows`, the sum of those rows' product.

    It is fastest where neighbouring triples share their first two.
    """
    sums = np.zeros(len(triples))
    _add_products(sums, rows, triples, np.empty(_BATCH, rows.dtype), rows.dtype.type(0))
    return sums


@kernel
def _add_products(
    sums: np.ndarray, rows: np.ndarray, triples: np.ndarray, pair: np.ndarray, zero: float
) -> None:
    for start in range(0, rows.shape[1], _BATCH):
        count, i, j = min(_BATCH, rows.shape[1] - start), -1, -1
        for t in range(len(triples)):
            if triples[t, 0] != i or triples[t, 1] != j:
                i, j = triples[t, 0], triples[t, 1]
                first, second = rows[i, start:], rows[j, start:]
                for cell in range(count):
                    pair[cell] = first[cell] * second[cell]
            third, total = rows[triples[t, 2], start:], zero
            for cell in range(count):
                total += pair[cell] * third[cell]
            sums[t] += total

"""Means over the very triangles that a bispectrum holds: their number, sides and tree level.

A sum over closed triangles of u(|q₁|) v(|q₂|) w(|q₃|) is the mean of three fields' product, as in
`bispectrum.py`. The tree level is a few such terms, because with a, b, c the squared sides

    F₂(q₁, q₂) = 5/14 + 3/28 (c/a + c/b) − 5/28 (a/b + b/a) + c²/(14 ab).

These fields have the cube's symmetry, so only the cells with x ≥ y ≥ z in one octant are made, a
plane at a time. They are in float64, as the terms cancel and the counts must come out whole.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import permutations
from typing import NamedTuple

import ducc0.fft
import numpy as np

from dasknu.parallel.chunks.blocks import Blocks, PerChunk, map_chunks
from dasknu.parallel.chunks.layout import Layout
from dasknu.parallel.fourier.modes import Factor
from dasknu.parallel.kernels import threads
from dasknu.parallel.kernels.jit import kernel
from dasknu.physics.clustering.bins import Bins
from dasknu.physics.clustering.bispectrum import LABEL, triple_sums
from dasknu.physics.units import POTENTIAL_PER_CURVATURE

SIDES = "k1", "k2", "k3"

Terms = Mapping[tuple[int, ...], float]
"""By the indices of the three sides' weights, a term's coefficient."""

_TREE: Terms = {(3, 3, 0): 5 / 14, (4, 3, 1): 3 / 14, (5, 4, 0): -5 / 14, (4, 4, 2): 1 / 14}
"""F₂ P₁ P₂ in the weights 1, k², k⁴, P, P/k² and P k², to be summed over the sides' orders."""


class Tree(NamedTuple):
    """A field that is a linear response to cold matter, given by two roots of linear power."""

    cold: Factor
    own: Factor
    f_NL: float = 0.0
    curvature: Factor | None = None
    """The root of the primordial spectrum, which a local `f_NL` needs."""


def triangle_sums(bins: Bins, box_size: float, layout: Layout, trees: Sequence[Tree]) -> Blocks:
    """Each chunk's share of `triangle_means`."""
    side = bins.grid(Layout())
    planes = [range(rank, side // 2 + 1, layout.count) for rank in range(layout.count)]
    return map_chunks(LABEL, _sums, PerChunk(planes), bins, box_size, trees, layout=layout)


def triangle_means(
    bins: Bins, box_size: float, chunks: Sequence[np.ndarray]
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """What describes the triangles, by its name in a store; and each `Tree`'s B in (Mpc/h)⁶."""
    counts, *sums = np.sum(chunks, axis=0)
    counts = np.rint(counts)
    means = np.array(sums) / counts
    columns = dict(zip(SIDES, means, strict=False)) | {"triangles": counts.astype(np.int64)}
    columns |= {f"bin{side}": each for side, each in enumerate(bins.triples.T, 1)}
    return columns | {"k_edges": 2 * np.pi / box_size * bins.edges}, means[3:]


def _weights(k: np.ndarray, trees: Sequence[Tree]) -> tuple[np.ndarray, list[Terms]]:
    """The weights over (k, index), and the terms of the count, each side and each tree."""
    weights = [np.ones_like(k), k]
    sums: list[Terms] = [{terms: 1} for terms in ((0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1))]
    for tree in trees:
        cold, own, first, unordered = tree.cold(k), tree.own(k), len(weights), dict(_TREE)
        weights += [own / cold * k**power for power in (0, 2, 4)]
        weights += [own * cold * k**power for power in (0, -2, 2)]
        if tree.f_NL and tree.curvature:
            # T₁ T₂ T₃ times ζ's bispectrum, (6/5) f_NL (P₁ P₂ + P₂ P₃ + P₃ P₁).
            weights += [own * tree.curvature(k) ** power for power in (1, -1)]
            unordered[6, 6, 7] = POTENTIAL_PER_CURVATURE * tree.f_NL
        terms: dict[tuple[int, ...], float] = defaultdict(float)
        for indices, coefficient in unordered.items():
            for order in permutations(first + index for index in indices):
                terms[order] += coefficient
        sums.append(terms)
    return np.stack(weights, axis=1), sums


def _sums(planes: range, bins: Bins, box_size: float, trees: Sequence[Tree]) -> np.ndarray:
    side, triples = bins.grid(Layout()), bins.triples
    squares = np.maximum(np.arange(bins.edges[-1] ** 2), 1)
    weights, sums = _weights(2 * np.pi / box_size * np.sqrt(squares), trees)

    def plane(index: int) -> np.ndarray:
        rows, totals = _wedge(planes[index], side // 2, bins, weights), np.zeros(shape)
        for total, terms in zip(totals, sums, strict=True):
            for indices, coefficient in terms.items():
                total += coefficient * triple_sums(rows, triples + bins.count * np.array(indices))
        return totals

    shape = len(sums), len(triples)
    return sum(threads.each(plane, len(planes)), np.zeros(shape)) / side**3


def _wedge(z: int, half: int, bins: Bins, weights: np.ndarray) -> np.ndarray:
    """Each weight's field in each bin, as a row over the cells with `half` ≥ x ≥ y ≥ z.

    A cell is scaled by the cube root of the number of cells that it stands for.
    """
    x, y = np.tril_indices(half + 1 - z)
    mirrors = np.where(np.arange(z, half + 1) % half, 2, 1)
    orders = np.array([1, 3, 6])[(x != y).astype(int) + (y != 0)]
    scale = np.cbrt(orders * mirrors[x] * mirrors[y] * mirrors[0])
    waves = 2 * np.cos(np.pi * z / half * np.arange(bins.shells + 1))
    waves[0] = 1
    rows = np.empty((weights.shape[1], bins.count, len(x)))
    for index, (low, high) in enumerate(zip(bins.edges, bins.edges[1:], strict=False)):
        summed = np.zeros((len(rows), high, half + 1))
        _along_z(summed, weights, waves, low, high)
        turned = np.zeros((len(rows), half + 1 - z, half + 1))
        turned[..., :high] = _cosines(summed)[..., z:].swapaxes(1, 2)
        rows[:, index] = _cosines(turned)[:, x, y + z] * scale
    return rows.reshape(-1, len(x))


def _cosines(even: np.ndarray) -> np.ndarray:
    """The Fourier sum along the last axis, in place, of a function given on one side of zero."""
    return ducc0.fft.dct(even, 1, axes=(2,), out=even)


@kernel
def _along_z(
    summed: np.ndarray, weights: np.ndarray, waves: np.ndarray, low: int, high: int
) -> None:
    """For each (weight, n_x, n_y), the sum over the bin's n_z of the weight times `waves`."""
    for i in range(high):
        for j in range(high):
            across = i * i + j * j
            for k in range(int(np.sqrt(max(low * low - across, 0))), high):
                square = across + k * k
                if square >= high * high:
                    break
                if square >= low * low:
                    for w in range(len(summed)):
                        summed[w, i, j] += waves[k] * weights[square, w]

"""The pulls of a list of sources on one group of targets, which is one vector.

Lengths are in the units of the uint32 positions, whose differences are exact and wrap by overflow.
The sums go to `lanes`: three vectors of forces, and one of pulls. A fifth has the targets' caps.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from dasknu.parallel.kernels.jit import apart, inline
from dasknu.parallel.kernels.simd import (
    any_below,
    distances,
    load,
    maximum,
    minimum,
    rough_inverse_root,
    square_root,
    store,
)
from dasknu.physics.gravity.pairs.groups import SIZE
from dasknu.physics.gravity.pairs.law import Law
from dasknu.physics.gravity.pairs.softening import spline_mass

LISTED = 256
"""The most sources at a time. Their rows hold x, y, z and the cap, and a group to spare."""

_STAGED = 512 // SIZE
"""Sources whose distances are found before their softened pulls, within the first-level cache."""

_SHARES, _CAPS = 4 * _STAGED * SIZE, 5 * _STAGED * SIZE
"""Where the spline's shares and the sources' caps begin, after those distances."""

SCRATCH = _CAPS + _STAGED


class Terms(NamedTuple):
    """A `Law` as float32. The cloud's pull and the `least` are (slope r² − shift)² + constant."""

    floor: float
    slope: float
    shift: float
    constant: float
    most: float
    central: float
    per_spline: float
    reach_squared: float
    softened_squared: float
    """Of the distance within which the spline matters."""

    @classmethod
    @lru_cache(maxsize=64)
    def of(cls, law: Law) -> "Terms":
        radius, volume = law.radius * 2**32, (law.radius * 2**32) ** 3
        floor, spline = law.softening.over(law.radius).terms
        # An outer part is constant wherever the spline would change it.
        softened = spline * (law.most > law.pull(spline) - law.least)
        scale = (15 / 8 / volume) ** 0.5
        terms = (
            max(floor * radius**2, 1e-6),
            scale / radius**2,
            scale * (7 / 5 + floor),
            (7 / 10 + law.least) / volume,
            law.most / volume,
            law.pull(0) / volume,
            1 / (spline or 1) / radius,
            (1.001 * law.reach * 2**32) ** 2,
            (1.001 * min(softened * radius, law.reach * 2**32)) ** 2,
        )
        return cls(*map(np.float32, terms))  # type: ignore[arg-type]


@inline
def _offsets(targets: np.ndarray, sources: np.ndarray, p: int, floor: float) -> tuple[Any, ...]:
    dx, dy = (
        distances(targets, 0, sources[0, p], SIZE),
        distances(targets, SIZE, sources[1, p], SIZE),
    )
    dz = distances(targets, 2 * SIZE, sources[2, p], SIZE)
    return dx, dy, dz, dx * dx + floor + dy * dy + dz * dz


@inline
def _pull(square: Any, share: Any, terms: Terms, refined: bool | None) -> Any:
    root, cloud = rough_inverse_root(square), square * terms.slope - terms.shift
    inverse = root * root
    if refined is not None:
        root *= 2.5 - 1.5 * (square * inverse)
    return maximum(inverse * root * share - terms.constant - cloud * cloud, 0)


@apart
def add_far(
    lanes: np.ndarray,
    targets: np.ndarray,
    sources: np.ndarray,
    count: int,
    caps: np.ndarray | None,
    terms: Terms,
    refined: bool | None,
) -> None:
    """Of `count` sources that are beyond the spline."""
    fx, fy, fz = load(lanes, 0, SIZE), load(lanes, SIZE, SIZE), load(lanes, 2 * SIZE, SIZE)
    last, others = load(lanes, (3 if caps is None else 4) * SIZE, SIZE), sources[3].view(np.float32)
    for p in range(np.uint64(count)):
        dx, dy, dz, square = _offsets(targets, sources, p, terms.floor)
        pull = _pull(square, 1, terms, refined)
        if caps is None:
            last += minimum(pull, terms.central)
            pull = minimum(pull, terms.most)
        else:
            pull = minimum(pull, maximum(last, others[p]))
        fx, fy, fz = fx + pull * dx, fy + pull * dy, fz + pull * dz
    for axis, vector in enumerate((fx, fy, fz)):
        store(lanes, axis * SIZE, vector)
    if caps is None:
        store(lanes, 3 * SIZE, last)


@apart
def add_close(
    lanes: np.ndarray,
    targets: np.ndarray,
    sources: np.ndarray,
    count: int,
    caps: np.ndarray | None,
    terms: Terms,
    refined: bool | None,
    staged: np.ndarray,
) -> None:
    """Of sources that may be within the spline, or in a thin region may well be out of reach.

    The processor overlaps the iterations of three short loops far better than those of a long one.
    """
    others = sources[3].view(np.float32)
    for first in range(0, count, _STAGED):
        kept = 0
        for p in range(np.uint64(first), np.uint64(min(first + _STAGED, count))):
            offsets = _offsets(targets, sources, p, terms.floor)
            for axis in range(4):
                store(staged, (4 * kept + axis) * SIZE, offsets[axis])
            if caps is not None:
                staged[np.uint64(_CAPS + kept)] = others[p]
            kept += any_below(offsets[3], terms.reach_squared)
        for p in range(kept):
            u = minimum(square_root(load(staged, (4 * p + 3) * SIZE, SIZE)) * terms.per_spline, 1)
            store(staged, _SHARES + p * SIZE, spline_mass(u, maximum(u - 0.5, 0)))
        fx, fy, fz = load(lanes, 0, SIZE), load(lanes, SIZE, SIZE), load(lanes, 2 * SIZE, SIZE)
        total, own_caps = load(lanes, 3 * SIZE, SIZE), load(lanes, 4 * SIZE, SIZE)
        for p in range(kept):
            square = load(staged, (4 * p + 3) * SIZE, SIZE)
            pull = _pull(square, load(staged, _SHARES + p * SIZE, SIZE), terms, refined)
            if caps is None:
                total += pull
                pull = minimum(pull, terms.most)
            else:
                pull = minimum(pull, maximum(own_caps, staged[np.uint64(_CAPS + p)]))
            fx += pull * load(staged, 4 * p * SIZE, SIZE)
            fy += pull * load(staged, (4 * p + 1) * SIZE, SIZE)
            fz += pull * load(staged, (4 * p + 2) * SIZE, SIZE)
        for axis, vector in enumerate((fx, fy, fz, total)):
            store(lanes, axis * SIZE, vector)

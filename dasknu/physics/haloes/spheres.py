"""All cold particles around the haloes' centres: spherical masses, and the structure inside.

A halo's own chunk sorts the particles around it by their distance. Where its sphere reaches other
chunks, those send it their particles' distances. So the results do not depend on the chunks.
"""

from collections.abc import Sequence
from math import pi
from typing import Any

import numpy as np

from dasknu.parallel.chunks.blocks import Blocks
from dasknu.parallel.chunks.partitions import Columns
from dasknu.parallel.kernels import threads
from dasknu.parallel.kernels.jit import inline, kernel
from dasknu.physics.gravity.motion import POSITION
from dasknu.physics.haloes.cells import Cells, search, small_parts
from dasknu.physics.haloes.domain import Domain, starts_of, taken

START = 10
"""The search for a crossing begins at the radius of so many particles. So does that for the
greatest circular velocity, since a few close neighbours of the centre would give any."""

STRUCTURE = "peak", "peak_radius", "mean_radius"
"""Of the particles in the first sphere: the greatest N(≤ r)/r, its r, and their mean r. Lengths
are in boxes. They are NaN if it has fewer than `START`."""

_OPEN = -1
_FEW = 2**10
"""The rows with which a thread's list of particles begins."""


def radius_of(particles: np.ndarray, overdensity: float, count: int) -> np.ndarray:
    """In boxes, at which so many of all `count` particles make this overdensity."""
    return np.cbrt(particles / (4 / 3 * pi * overdensity * count))


def enclosed(
    domain: Domain, groups: Blocks, cells: Blocks, overdensities: Sequence[float], count: int
) -> Blocks:
    """Held, a row for each halo: for each overdensity, the particles in the sphere whose mean
    density is that; and then the `STRUCTURE`.

    The sphere is the first such outwards from that of `START` particles, or else inwards.
    """
    found, reach = domain.hold(_unknown, groups, len(overdensities) + len(STRUCTURE)), 1.5
    factors = 4 / 3 * pi * count * np.array(overdensities, np.float64)
    while any(domain.gather(_any_open, found)):
        spheres = domain.hold(_open_spheres, groups, found, reach, overdensities, count)
        foreign = domain.answers(spheres, _listed, cells, from_itself=False)
        found, reach = domain.hold(_closed, found, spheres, cells, foreign, factors), 6 * reach
    return found


def _unknown(groups: Columns, columns: int) -> np.ndarray:
    return np.full((len(groups["id"]), columns), _OPEN, np.float64)


def _any_open(found: np.ndarray) -> bool:
    return bool((found == _OPEN).any())


def _open_spheres(
    groups: Columns, found: np.ndarray, reach: float, overdensities: Sequence[float], count: int
) -> Columns:
    rows = np.flatnonzero((found == _OPEN).any(axis=1))
    most = np.minimum(reach * groups["n_particles"][rows], 2 * count).astype(np.int64) + START
    spheres = taken({axis: groups[axis] for axis in POSITION}, rows)
    radius = radius_of(most + 1, min(overdensities), count)
    return spheres | {"halo": rows, "radius": radius, "most": most}


def _listed(spheres: Columns, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    """The number of particles in each sphere, and the r² and weight of each."""
    columns, count = [spheres[name] for name in (*POSITION, "radius")], len(spheres["radius"])
    parts, sizes = small_parts(count), np.empty(count, np.int64)

    def part(index: int) -> np.ndarray:
        needed = _list(*parts[index], np.empty((1, 2)), sizes, *columns, cells)
        _list(*parts[index], listed := np.empty((needed + 1, 2)), sizes, *columns, cells)
        return listed[:needed]

    return sizes, threads.concatenated(threads.each(part, len(parts)))


def _closed(
    found: np.ndarray, spheres: Columns, cells: Cells, answers: list[Any], factors: np.ndarray
) -> np.ndarray:
    rows = np.concatenate([rows for rows, _ in answers])
    sizes, listed = (np.concatenate([each[k] for _, each in answers]) for k in (0, 1))
    order, ends = np.argsort(rows, kind="stable"), starts_of(sizes)
    firsts = np.searchsorted(rows[order], np.arange(len(spheres["halo"]) + 1))
    foreign = listed, np.stack([ends[order], ends[order + 1]], 1), firsts
    columns = [spheres[name] for name in (*POSITION, "radius", "most", "halo")]
    found, parts = found.copy(), small_parts(len(spheres["halo"]))

    def part(index: int) -> None:
        (start, stop), room = parts[index], _FEW
        while start < stop:
            scratch = np.empty((room, 2)), np.empty((room, 2)), np.empty(room + 1, np.int64)
            start, needed = _close(start, stop, found, *columns, cells, *foreign, factors, *scratch)
            room = needed + needed // 4

    threads.each(part, len(parts))
    return found


@kernel
def _list(
    start: int,
    stop: int,
    listed: np.ndarray,
    sizes: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    z: np.ndarray,
    radii: np.ndarray,
    cells: Cells,
) -> int:
    total = 0
    for sphere in range(start, stop):
        rest = listed[min(total, len(listed) - 1) :]
        sizes[sphere] = search(rest, cells, x[sphere], y[sphere], z[sphere], radii[sphere], 0.0)
        total += sizes[sphere]
    return total


@kernel
def _close(
    start: int,
    stop: int,
    found: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    z: np.ndarray,
    radii: np.ndarray,
    most: np.ndarray,
    haloes: np.ndarray,
    cells: Cells,
    foreign: np.ndarray,
    spans: np.ndarray,
    firsts: np.ndarray,
    factors: np.ndarray,
    listed: np.ndarray,
    profile: np.ndarray,
    buckets: np.ndarray,
) -> tuple[int, int]:
    """Returns the first sphere that the scratch arrays cannot hold, and its particles.

    Sphere s has the rows of `foreign` in the `spans` from `firsts[s]` up to `firsts[s + 1]`.
    """
    for sphere in range(start, stop):
        count = search(listed, cells, x[sphere], y[sphere], z[sphere], radii[sphere], 0.0)
        for span in range(firsts[sphere], firsts[sphere + 1]):
            for p in range(spans[span, 0], spans[span, 1]):
                if count < len(listed):
                    listed[count, 0], listed[count, 1] = foreign[p, 0], foreign[p, 1]
                count += 1
        if count >= len(listed):
            return sphere, count
        own, row = profile[:count], found[haloes[sphere]]
        _accumulate(own, listed[:count], radii[sphere], buckets[: count + 2])
        for index, factor in enumerate(factors):
            row[index] = _crossing(own, factor, most[sphere])
        within = _within(own, factors[0], row[0]) if row[0] >= START else 0
        row[-3], row[-2], row[-1] = _structure(own[:within])
    return stop, 0


@kernel
def _accumulate(profile: np.ndarray, listed: np.ndarray, radius: float, ends: np.ndarray) -> None:
    """Fill `profile` with rising radii, and the weight up to each.

    A halo's particles are spread almost evenly in r, so buckets all but sort them.
    """
    count, scale = len(listed), (len(listed) - 1) / radius
    for bucket in range(len(ends)):
        ends[bucket] = 0
    for p in range(count):
        listed[p, 0] = np.sqrt(listed[p, 0])
        ends[int(listed[p, 0] * scale) + 1] += 1
    for bucket in range(1, len(ends)):
        ends[bucket] += ends[bucket - 1]
    for p in range(count):
        bucket = int(listed[p, 0] * scale)
        profile[ends[bucket], 0], profile[ends[bucket], 1] = listed[p, 0], listed[p, 1]
        ends[bucket] += 1
    for p in range(1, count):
        r, weight, q = profile[p, 0], profile[p, 1], p
        while q and profile[q - 1, 0] > r:
            profile[q, 0], profile[q, 1], q = profile[q - 1, 0], profile[q - 1, 1], q - 1
        profile[q, 0], profile[q, 1] = r, weight
    for p in range(1, count):
        profile[p, 1] += profile[p - 1, 1]


@inline
def _within(profile: np.ndarray, factor: float, k: float) -> int:
    """The rows inside the sphere that should hold k = `factor` × r³ particles."""
    low, high = 0, len(profile)
    while low < high:
        middle = (low + high) >> 1
        is_inside = factor * profile[middle, 0] ** 3 <= k
        low, high = (middle + 1, high) if is_inside else (low, middle)
    return low


@inline
def _inside(profile: np.ndarray, factor: float, k: int) -> float:
    rows = _within(profile, factor, k)
    total = profile[rows - 1, 1] if rows else 0.0
    # Weights are rounded to float32, and may be meant to add up to a whole number.
    return np.rint(total) if abs(total - np.rint(total)) < 2e-7 * total else total


@kernel
def _crossing(profile: np.ndarray, factor: float, most: int) -> int:
    """The k at which that sphere holds what it should, or `_OPEN` if that is above `most`."""
    k, inside = START, _inside(profile, factor, START)
    if inside <= START - 1:
        while _inside(profile, factor, k) < k:
            k -= 1
        return k
    # A larger sphere holds no less, so none in between can be the one.
    while inside > k:
        k = int(np.ceil(inside))
        if k > most:
            return _OPEN
        inside = _inside(profile, factor, k)
    return k


@kernel
def _structure(profile: np.ndarray) -> tuple[float, float, float]:
    peak, peak_radius, moment, before = 0.0, 0.0, 0.0, 0.0
    for p in range(len(profile)):
        r, inside = profile[p, 0], profile[p, 1]
        if inside > START - 0.5 and inside > peak * r and r > 0:
            peak, peak_radius = inside / r, r
        moment, before = moment + r * (inside - before), inside
    return (peak, peak_radius, moment / before) if peak else (np.nan, np.nan, np.nan)

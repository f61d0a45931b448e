"""The haloes that cross the light cone between two searches for them.

Each halo of the earlier catalogue moves on with its velocity until a time that its id picks, evenly
between the searches. There its descendant in the later catalogue takes over, from the same place.
So a halo has one unbroken path and crosses once, and the abundance of any sample changes linearly
from one catalogue to the next. Lengths are fractions of the box.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import dask.dataframe as dd
import numpy as np
import pandas as pd

from dasknu.parallel.chunks.blocks import Blocks
from dasknu.parallel.chunks.layout import Layout
from dasknu.parallel.chunks.partitions import Columns, columns_of
from dasknu.parallel.kernels import threads
from dasknu.physics.gravity.motion import MOMENTUM, POSITION
from dasknu.physics.haloes.bins import OVERDENSITY
from dasknu.physics.haloes.domain import Domain, Parcels, joined, reaching, taken
from dasknu.physics.haloes.neighbours import pairs_within
from dasknu.physics.haloes.ranking import order_of, ranked
from dasknu.physics.haloes.spheres import radius_of
from dasknu.physics.lightcone.copies import Copies
from dasknu.physics.lightcone.lightcone_recipe import LightconeRecipe
from dasknu.physics.lightcone.shells import Shells, scale_factor_at
from dasknu.physics.units import LIGHT_SPEED

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)

_PAIRS = 2**15
"""Of a halo and a copy, that a thread looks at together."""

_STARTS, _ENDS = (tuple(f"{axis}_{end}" for axis in POSITION) for end in ("start", "end"))
_OF_PATHS = {*POSITION, *MOMENTUM, *_STARTS, *_ENDS, "a", "radius", "turn", "far", "near", "row"}

_MARGIN = 0.5
"""No path is as long."""


class Search(NamedTuple):
    a: float
    radius: float
    """The cone's at that time."""


def paths(
    domain: Domain,
    old: dd.DataFrame,
    new: dd.DataFrame,
    earlier: Search,
    later: Search,
    particles: int,
) -> Blocks:
    """Held, in the catalogue's order: the haloes of both searches, each with its part of a path.

    That leads from x_start, y_start, z_start, when the cone's radius is `far`, to x_end, y_end,
    z_end at `near`. The halo's own x, y, z are those at the `radius` of its search, at `a`.
    The `old` and the `new` catalogue are in the chunks of their centres.
    """
    leaving = domain.hold(_until_handed_over, old, earlier, later)
    reach = radius_of(np.max(domain.gather(_largest, new)), OVERDENSITY, particles)
    parcels = domain.hold(
        _ancestors, leaving, later.radius, reach, domain.layout, domain.n, domain.ranks
    )
    arrivals = domain.deliver(parcels)
    return ranked(domain, domain.hold(_both, leaving, new, arrivals, earlier, later, particles))


def _largest(haloes: pd.DataFrame) -> int:
    return int(haloes["n_particles"].to_numpy().max(initial=0))


def _with_times(frame: pd.DataFrame, own: Search, earlier: Search, later: Search) -> Columns:
    """With its search's `a` and `radius`, and the cone's radius at the `turn` that its id picks."""
    haloes, ones = columns_of(frame), np.ones(len(frame))
    share = (haloes["id"].astype(np.uint64) + np.uint64(1)) * _GOLDEN / 2.0**64
    turn = later.radius + share * (earlier.radius - later.radius)
    return haloes | {"a": own.a * ones, "radius": own.radius * ones, "turn": turn}


def _moved(haloes: Columns, radius: np.ndarray | float) -> list[np.ndarray]:
    """Their x, y and z when the cone has this radius."""
    drift = (haloes["radius"] - radius) / haloes["a"] * 2**32
    steps = (np.rint(haloes[name] * drift).astype(np.int64) for name in MOMENTUM)
    return [(haloes[axis] + step).astype("u4") for axis, step in zip(POSITION, steps, strict=True)]


def _with_path(
    haloes: Columns, starts: list, ends: list, far: np.ndarray, near: np.ndarray
) -> Columns:
    places = dict(zip((*_STARTS, *_ENDS), (*starts, *ends), strict=True))
    return haloes | places | {"far": far, "near": near}


def _until_handed_over(frame: pd.DataFrame, earlier: Search, later: Search) -> Columns:
    haloes = _with_times(frame, earlier, earlier, later)
    starts, turn = [haloes[axis] for axis in POSITION], haloes["turn"]
    return _with_path(haloes, starts, _moved(haloes, turn), haloes["radius"], turn)


def _ancestors(
    leaving: Columns, radius: float, reach: float, layout: Layout, n: int, rank: int
) -> Parcels:
    """Where they will be at the later search, for each chunk that is within `reach` of that."""
    sent = {name: leaving[name] for name in ("n_particles", "id", "turn", *_ENDS)}
    sent |= dict(zip(POSITION, _moved(leaving, radius), strict=True))
    reached = {rank: slice(0)} | reaching(sent, reach, layout, n)
    return {to: taken(sent, rows) for to, rows in reached.items()}


def _both(
    leaving: Columns,
    frame: pd.DataFrame,
    ancestors: Columns,
    earlier: Search,
    later: Search,
    particles: int,
) -> Columns:
    """A halo's ancestor is the largest within the radius that its members would fill."""
    haloes, ancestors = (
        _with_times(frame, later, earlier, later),
        taken(ancestors, order_of(ancestors)),
    )
    radii = radius_of(haloes["n_particles"], OVERDENSITY, particles)
    rows = np.full(len(radii), len(ancestors["id"]))
    np.minimum.at(rows, *pairs_within(haloes, radii, ancestors))
    has_one, starts = rows < len(ancestors["id"]), _moved(haloes, haloes["turn"])
    for column, name in zip((*starts, haloes["turn"]), (*_ENDS, "turn"), strict=True):
        column[has_one] = ancestors[name][rows[has_one]]
    ends = [haloes[axis] for axis in POSITION]
    return joined([leaving, _with_path(haloes, starts, ends, haloes["turn"], haloes["radius"])])


def batches(
    domain: Domain,
    paths: Blocks,
    recipe: LightconeRecipe,
    earlier: Search,
    later: Search,
    pairs: int,
) -> Iterator[Blocks]:
    """The held `crossings` of a few copies at a time, from so many `pairs` of path and copy."""
    shells, box, count = recipe.shells, domain.box_size, sum(domain.gather(len, paths))
    far = min(earlier.radius, shells.depth / box + _MARGIN)
    copies, size = (
        recipe.tiling.between(later.radius - _MARGIN, far),
        max(pairs // max(count, 1), 1),
    )
    for first in range(0, len(copies.numbers) * bool(count), size):
        some = copies.taken(slice(first, first + size))
        yield domain.hold(crossings, paths, some, recipe.tiling.origin, shells, box)


def crossings(
    frame: pd.DataFrame, copies: Copies, origin: np.ndarray, shells: Shells, box_size: float
) -> Columns:
    """Of one chunk's `paths`, in their order and then in that of the `copies`.

    Beside its own columns, each has its `copy`, its `position` from the observer (Mpc/h) and its
    `velocity` (km/s) on the sky's axes, `ra` and `dec` in degrees, and three redshifts.
    """
    haloes, size = columns_of(frame), max(_PAIRS // len(copies.numbers), 1)
    own = [name for name in haloes if name not in _OF_PATHS]

    def block(index: int) -> Columns:
        some = taken(haloes, slice(index * size, (index + 1) * size))
        rows, which, places, speeds = _met(some, copies, origin)
        is_seen = box_size * np.linalg.norm(places, axis=1) < shells.depth
        rows, seen = rows[is_seen], copies.taken(which[is_seen])
        places, speeds = (seen.on_sky(each[is_seen]) for each in (box_size * places, speeds))
        found = {name: some[name][rows] for name in own} | _observed(places, speeds, shells)
        return found | {"copy": seen.numbers, "redshift_found": 1 / some["a"][rows] - 1}

    blocks = threads.each(block, len(frame) // size + 1)
    return {name: threads.concatenated([each[name] for each in blocks]) for name in blocks[0]}


def _met(
    haloes: Mapping[str, np.ndarray], copies: Copies, origin: np.ndarray
) -> tuple[np.ndarray, ...]:
    """The rows and copies that cross, and their places and velocities (in c) on the box's axes."""
    start, end, own, momenta = (
        np.stack([haloes[name] for name in names], 1)
        for names in (_STARTS, _ENDS, POSITION, MOMENTUM)
    )
    walls = (copies.walls * 2**32).astype(np.uint32)
    before = ((start - origin)[:, None] - walls) / 2**32 + (copies.centres - 0.5)
    after = before + (end - start).view(np.int32)[:, None] / 2**32
    was_inside = (before**2).sum(axis=2) < haloes["far"][:, None] ** 2
    rows, which = np.nonzero(was_inside & ((after**2).sum(axis=2) >= haloes["near"][:, None] ** 2))
    places = found = before[rows, which] + (own - start).view(np.int32)[rows] / 2**32
    speeds = momenta[rows] / haloes["a"][rows, None]
    for _ in range(3):  # Each gains a factor v/c.
        places = found + speeds * (haloes["radius"][rows] - np.linalg.norm(places, axis=1))[:, None]
    return rows, which, places, speeds


def _observed(places: np.ndarray, speeds: np.ndarray, shells: Shells) -> Columns:
    """By an observer at rest. `places` are in Mpc/h, and `speeds` in c."""
    (x, y, z), reach = places.T, np.linalg.norm(places, axis=1)
    redshift = 1 / scale_factor_at(shells.background, np.minimum(reach, shells.depth)) - 1
    receding = (places * speeds).sum(axis=1) / np.maximum(reach, 1e-30)
    return {
        "ra": np.degrees(np.arctan2(y, x)) % 360 % 360,  # The first can round up to 360.
        "dec": np.degrees(np.arctan2(z, np.hypot(x, y))),
        "redshift": redshift,
        "redshift_observed": (1 + redshift) * (1 + receding) - 1,
        "position": places.astype("f4"),
        "velocity": (LIGHT_SPEED * speeds).astype("f4"),
    }

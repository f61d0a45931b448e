"""Friends-of-friends groups of the whole box.

Each chunk links its own particles, and then those along its borders with its neighbours'. The
driver sees only which pieces touch across a border, and joins them. The members of a group in
several pieces then travel to the chunk that has the most of them.
"""

from collections.abc import Callable
from operator import getitem
from typing import NamedTuple

import dask.dataframe as dd
import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from dasknu.parallel.chunks.blocks import Blocks, PerChunk, map_chunks
from dasknu.parallel.chunks.layout import Layout
from dasknu.parallel.chunks.partitions import Columns, columns_of
from dasknu.parallel.kernels import sorting
from dasknu.physics.gravity.motion import POSITION
from dasknu.physics.gravity.selected import momenta_of
from dasknu.physics.haloes.domain import LABEL, Domain, Parcels, joined, reaching, taken
from dasknu.physics.haloes.friends import link
from dasknu.physics.haloes.properties import describe, members_of

Linked = tuple[np.ndarray, np.ndarray]
"""Each particle's piece in its chunk, and each piece's size."""


Momenta = Callable[[Blocks], Blocks]
"""Gives each chunk's columns px, py and pz, for some rows of its particles."""


class Shared(NamedTuple):
    """A chunk's pieces of the large enough groups that cross a border."""

    pieces: np.ndarray
    groups: np.ndarray
    owners: np.ndarray


def find_groups(
    domain: Domain,
    particles: dd.DataFrame,
    length: float,
    least: int,
    momenta: Momenta | None = None,
) -> Blocks:
    """For each chunk, held, what `describe` gives of some groups of `least` or more particles.

    Friends are at most `length` boxes apart. `momenta` replace any that the particles have.
    """
    particles = domain.engine.submit({0: particles})[0]
    linked = domain.hold(_link, particles, length)
    borders = domain.hold(
        _borders, particles, linked, length, domain.layout, domain.n, domain.ranks
    )
    contacts = domain.gather(_contacts, domain.deliver(borders), length)
    shared = PerChunk(_join_pieces(contacts, least))
    listed = domain.hold(_listed, linked, shared, least)
    rows, starts = (domain.hold(getitem, listed, index) for index in (0, 1))
    del linked, borders, listed
    moving = momenta(rows) if momenta else map_chunks(LABEL, momenta_of, particles, rows)
    members = domain.hold(_members, particles, rows, moving)
    del rows, moving
    arrivals = domain.deliver(domain.hold(_leaving, members, starts, shared, domain.ranks))
    return domain.hold(_describe, members, starts, shared, arrivals, length)


def _link(frame: pd.DataFrame, length: float) -> Linked:
    return link([frame[axis].to_numpy() for axis in POSITION], length)


def _borders(
    frame: pd.DataFrame, linked: Linked, length: float, layout: Layout, n: int, rank: int
) -> Parcels:
    """The particles near a border, for this chunk and for the later ones that they are near."""
    columns, is_near = columns_of(frame), np.zeros(len(frame), np.bool_)
    margin = int(length * 2**32) + 2
    for axis, span, cuts in zip("xy", layout.real(n)[rank], (layout.px, layout.py), strict=False):
        if cuts > 1:
            start, stop = (end * 2**32 // n for end in span)
            is_near |= columns[axis] < min(start + margin, stop + 1, 2**32 - 1)
            is_near |= columns[axis] >= max(stop - margin, 0)
    rows = np.flatnonzero(is_near)
    pieces = linked[0][rows]
    near = {axis: columns[axis][rows] for axis in POSITION}
    near |= {"piece": pieces.astype(np.int64) + (rank << 32), "size": linked[1][pieces]}
    reached = reaching(near, length, layout, n).items()
    return {rank: near} | {to: taken(near, rows) for to, rows in reached if to > rank}


def _contacts(near: Columns, length: float) -> np.ndarray:
    """(contacts, 4): two pieces that touch, and their sizes."""
    labels, sizes = link([near[axis] for axis in POSITION], length)
    leaders = np.empty(len(sizes), np.int64)
    leaders[labels] = np.arange(len(labels))
    pairs = np.stack([np.arange(len(labels)), leaders[labels]], 1)
    pairs = pairs[near["piece"] != near["piece"][pairs[:, 1]]]
    return np.unique(np.hstack([near["piece"][pairs], near["size"][pairs]]), axis=0)


def _join_pieces(contacts: list[np.ndarray], least: int) -> list[Shared]:
    pairs, pair_sizes = np.hsplit(np.concatenate(contacts), 2)
    pieces, first, ends = np.unique(pairs.ravel(), return_index=True, return_inverse=True)
    sizes, ranks = pair_sizes.ravel()[first], pieces >> 32
    graph = coo_array((np.ones(len(pairs), np.bool_), (ends[::2], ends[1::2])), (len(pieces),) * 2)
    _, groups = connected_components(graph, directed=False)
    by_size = np.argsort(-sizes, kind="stable")
    owners = ranks[by_size[np.unique(groups[by_size], return_index=True)[1]]]
    kept = np.flatnonzero(np.bincount(groups, sizes)[groups] >= least)
    by_rank = np.split(kept, np.searchsorted(ranks[kept], np.arange(1, len(contacts))))
    return [Shared(pieces[each] % 2**32, groups[each], owners[groups[each]]) for each in by_rank]


def _listed(linked: Linked, shared: Shared, least: int) -> tuple[np.ndarray, np.ndarray]:
    """`members_of` the groups that are whole in this chunk, and then of its shared pieces."""
    whole = np.setdiff1d(np.flatnonzero(linked[1] >= least), shared.pieces)
    return members_of(*linked, np.concatenate([whole, shared.pieces]))


def _members(frame: pd.DataFrame, rows: np.ndarray, momenta: Columns) -> Columns:
    columns = columns_of(frame)
    return {name: sorting.taken(columns[name], rows) for name in (*POSITION, "id")} | momenta


def _leaving(members: Columns, starts: np.ndarray, shared: Shared, rank: int) -> Parcels:
    starts = starts[-1 - len(shared.pieces) :]
    groups, owners = (np.repeat(each, np.diff(starts)) for each in shared[1:])
    members = taken(members, slice(starts[0], None)) | {"group": groups}
    return {to: taken(members, owners == to) for to in {rank, *shared.owners.tolist()}}


def _describe(
    members: Columns, starts: np.ndarray, shared: Shared, arrivals: Columns, length: float
) -> Columns:
    own = describe(members, starts[: len(starts) - len(shared.pieces)], length)
    _, labels, sizes = np.unique(arrivals["group"], return_inverse=True, return_counts=True)
    rows, starts = members_of(labels.astype(np.uint32), sizes, np.arange(len(sizes)))
    return joined([own, describe(taken(arrivals, rows), starts, length)])

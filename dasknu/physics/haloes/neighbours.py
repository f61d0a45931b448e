"""Haloes near one another: the host of each, and the same halo a step earlier."""

from itertools import chain

import numpy as np
from scipy.spatial import KDTree

from dasknu.parallel.chunks.blocks import Blocks, PerChunk
from dasknu.parallel.chunks.layout import Box, Layout
from dasknu.parallel.chunks.partitions import Columns, outside
from dasknu.parallel.kernels import threads
from dasknu.physics.gravity.motion import POSITION
from dasknu.physics.haloes.domain import Domain, Parcels, reaching, taken
from dasknu.physics.haloes.ranking import order_of

NO_HOST = -1


def with_hosts(domain: Domain, haloes: Blocks) -> Blocks:
    """Held, in the chunks of their centres, and with a `host_id`.

    A halo's host is the first in the catalogue whose Rvir holds its centre, if that comes before
    it. The order of Mvir would not do: a small group inside a cluster has the cluster's sphere.
    """
    parcels = domain.hold(_spread, haloes, domain.box_size, domain.layout, domain.n, domain.ranks)
    boxes = PerChunk(domain.layout.real(domain.n))
    return domain.hold(_with_hosts, domain.deliver(parcels), domain.box_size, boxes)


def pairs_within(
    spheres: Columns, radii: np.ndarray, points: Columns
) -> tuple[np.ndarray, np.ndarray]:
    """The rows of each sphere and each point in it. `radii` are in boxes."""
    centres, places = (
        np.stack([each[axis] / 2**32 for axis in POSITION], 1) for each in (spheres, points)
    )
    tree = KDTree(places, boxsize=1, balanced_tree=False, compact_nodes=False)
    inside = tree.query_ball_point(centres, radii, workers=threads.count())
    sizes = np.fromiter(map(len, inside), np.int64, len(inside))
    rows = np.fromiter(chain.from_iterable(inside), np.int64, sizes.sum())
    return np.repeat(np.arange(len(sizes)), sizes), rows


def in_chunk(haloes: Columns, box: Box) -> Columns:
    """Those whose centres are."""
    return taken(haloes, ~outside(haloes["x"], haloes["y"], box))


def _spread(haloes: Columns, box_size: float, layout: Layout, n: int, rank: int) -> Parcels:
    reached = reaching(haloes, haloes["Rvir"] / box_size, layout, n)
    return {to: taken(haloes, rows) for to, rows in ({rank: slice(0)} | reached).items()}


def _with_hosts(haloes: Columns, box_size: float, box: Box) -> Columns:
    order = order_of(haloes)
    places, hosts = np.empty_like(order), np.arange(len(order))
    places[order] = hosts
    spheres, points = pairs_within(haloes, haloes["Rvir"] / box_size, haloes)
    np.minimum.at(hosts, places[points], places[spheres])
    hosts = hosts[places]
    ids = np.where(hosts < places, haloes["id"][order[hosts]].astype(np.int64), NO_HOST)
    return in_chunk(haloes | {"host_id": ids}, box)

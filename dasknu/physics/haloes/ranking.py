"""The catalogue's order, largest first and then by id, and the samples at its head."""

import numpy as np
import pandas as pd

from dasknu.parallel.chunks.blocks import Blocks, PerChunk
from dasknu.parallel.chunks.partitions import Columns, columns_of, frame_of
from dasknu.physics.haloes.domain import Domain, Parcels, starts_of, taken

_SAMPLES = 64
"""Of each chunk's keys, from which the driver chooses where to cut the catalogue."""


def ranked(domain: Domain, haloes: Blocks) -> Blocks:
    """Held dataframes of the same columns, in order from chunk to chunk, with each one's `row`."""
    keys = np.sort(np.concatenate(domain.gather(_sample, haloes)))
    count = domain.layout.count
    cuts = keys[np.arange(1, count) * len(keys) // count] if len(keys) else keys
    arrived = domain.deliver(domain.hold(_parcels, haloes, cuts, domain.ranks))
    ordered = domain.hold(_ordered, arrived)
    firsts = starts_of(np.array(domain.gather(len, ordered)))
    return domain.hold(_numbered, ordered, PerChunk(firsts[:-1].tolist()))


def size_counts(haloes: pd.DataFrame) -> pd.Series:
    """How many of a partition's haloes have each number of particles."""
    return haloes["n_particles"].value_counts()


def head(haloes: pd.DataFrame, wanted: int, larger: int, tied: int) -> pd.DataFrame:
    """A partition's share of the `wanted` largest haloes.

    They are the first `larger` rows, and some of the next `tied`, which are of one size. Those
    are taken at even steps, since ids that are close belong to haloes that are.
    """
    place, share = haloes["row"].to_numpy() - larger, wanted - larger
    is_taken = (place < tied) & ((place + 1) * share // tied > place * share // tied)
    return frame_of(taken(columns_of(haloes), (place < 0) | is_taken))


def _keys(haloes: Columns) -> np.ndarray:
    keys = np.empty(len(haloes["id"]), [("size", np.int64), ("id", np.uint64)])
    keys["size"], keys["id"] = -haloes["n_particles"], haloes["id"]
    return keys


def order_of(haloes: Columns) -> np.ndarray:
    """The rows in the catalogue's order."""
    # A file's ids need not be unique.
    return np.lexsort((haloes["x"], haloes["id"], -haloes["n_particles"]))


def _sample(haloes: Columns) -> np.ndarray:
    return _keys(haloes)[order_of(haloes)[:: len(haloes["id"]) // _SAMPLES + 1]]


def _parcels(haloes: Columns, cuts: np.ndarray, rank: int) -> Parcels:
    targets = np.searchsorted(cuts, _keys(haloes))
    return {to: taken(haloes, targets == to) for to in {rank, *np.unique(targets).tolist()}}


def _ordered(haloes: Columns) -> pd.DataFrame:
    return frame_of(dict(sorted(taken(haloes, order_of(haloes)).items())))


def _numbered(haloes: pd.DataFrame, first: int) -> pd.DataFrame:
    return frame_of(columns_of(haloes) | {"row": np.arange(first, first + len(haloes))})

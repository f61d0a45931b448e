"""Between NumPy arrays and chunked collections."""

import dask
import numpy as np
import pandas as pd

from dasknu.parallel.chunks.blocks import PerChunk, map_chunks
from dasknu.parallel.chunks.layout import Layout
from dasknu.parallel.chunks.partitions import migrate
from dasknu.parallel.chunks.runner import Runner

LAYOUTS = [Layout(1, 1), Layout(2, 1), Layout(1, 2), Layout(2, 2), Layout(3, 2)]


def grid(array, layout):
    n = len(array)
    regions = [tuple(slice(*span) for span in box) for box in layout.real(n)]
    parts = [np.ascontiguousarray(array[region], "f4") for region in regions]
    return map_chunks("test", np.copy, PerChunk(parts), layout=layout).array(n)


def particles(positions, n, layout, momenta=None):
    """Particles at (N, 3) fractions of the box, binned to the chunks of an n³ mesh."""
    fixed = np.rint(positions * 2**32).astype("i8").astype("u4")
    momenta = np.zeros(positions.shape) if momenta is None else momenta
    columns = dict(zip("xyz", fixed.T, strict=True))
    columns |= dict(zip(("px", "py", "pz"), momenta.T.astype("f4"), strict=True))
    frame = pd.DataFrame(columns | {"id": np.arange(len(fixed), dtype="u4")})
    parts = [frame.iloc[rank :: layout.count] for rank in range(layout.count)]
    blocks = map_chunks("test", _contiguous, PerChunk(parts), layout=layout)
    return migrate(blocks.frame(frame.iloc[:0]), n, anywhere=True)


def _contiguous(frame):
    return pd.DataFrame({name: np.array(column) for name, column in frame.items()}, copy=False)


def values(*collections):
    """Computed by Dask's own serial scheduler, with no fusion."""
    results = dask.compute(*collections, scheduler="synchronous")
    return results if len(results) > 1 else results[0]


def chunk_values(blocks):
    return list(dask.get(dict(blocks.graph), blocks.keys))


def runner_on(cluster, layout):
    def alive():
        return [worker.address for worker in cluster.workers()]

    return Runner(cluster.client, layout, alive(), alive)

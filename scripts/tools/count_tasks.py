"""Count the tasks of a ghost exchange and an FFT: dasknu's, and those of Dask's own operations.

Each chunk has a worker of its own. Nothing is computed, so the counts are the same on any machine.
"""

import dask
import dask.array as da
import numpy as np
from dask.array.overlap import overlap
from dask.task_spec import Task

from dasknu.parallel.chunks.blocks import Collection, blocks_of, map_chunks
from dasknu.parallel.chunks.chunkwise import chunk_layers
from dasknu.parallel.chunks.fuse import fuse
from dasknu.parallel.chunks.ghosts import Ghosts
from dasknu.parallel.chunks.layers import new_name
from dasknu.parallel.chunks.layout import Layout
from dasknu.parallel.fourier import fft

N, GRIDS, DEPTH = 1200, 4, 4


def ours(results: list[Collection], layout: Layout) -> int:
    blocks = [blocks_of(each) for each in results]
    layers = [layer for layer in chunk_layers(blocks, layout) if layer.label != "input"]
    return layout.count * len(fuse(layers, {each.name for each in blocks}, layout.count))


def dask_s(results: list[da.Array]) -> int:
    """After Dask's own optimisation, without its aliases and the inputs."""
    graph = {k: v for each in dask.optimize(*results) for k, v in each.dask.items()}
    return sum(isinstance(task, Task) for task in graph.values())


def plain(grid: da.Array) -> da.Array:
    """A stand-in with the same chunks, and values in place of tasks."""
    name = new_name("input")
    graph = {(name, *index): np.empty(0) for index in np.ndindex(grid.numblocks)}
    return da.Array(graph, name, grid.chunks, dtype=grid.dtype)


def transformed(grid: da.Array, chunks: tuple[tuple[int, ...], ...]) -> da.Array:
    modes = da.fft.rfft(grid, axis=2).rechunk({1: -1, 2: chunks[2]}, method="tasks")
    return da.fft.fft(da.fft.fft(modes, axis=1).rechunk(chunks, method="tasks"), axis=0)


def main() -> None:
    print("| Chunks | `Ghosts.fill` | `overlap` | `fft.forward` | `da.fft` and `rechunk` |")
    print("|---" * 5 + "|")
    for layout in Layout(2, 1), Layout(4, 4), Layout(8, 8), Layout(16, 16):
        grids = [map_chunks("input", int, layout=layout).array(N) for _ in range(GRIDS)]
        ghosts, spectra = Ghosts(N, layout, DEPTH), fft.forward(grids)
        counts = (
            ours([ghosts.fill("fluid", grids)], layout),
            dask_s([overlap(plain(grid), (*ghosts.widths, 0), "periodic") for grid in grids]),
            ours([*spectra], layout),
            dask_s([transformed(plain(grid), spectra[0].chunks) for grid in grids]),
        )
        print(f"| {layout.px} × {layout.py} | {' | '.join(f'{n:,}' for n in counts)} |")


if __name__ == "__main__":
    main()

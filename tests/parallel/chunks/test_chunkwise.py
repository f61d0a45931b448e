"""Our grids and dataframes against Dask's own operations on them."""

from itertools import pairwise

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from chunked import LAYOUTS, chunk_values, grid, particles, runner_on, values
from dask.array.overlap import overlap
from distributed import Client, LocalCluster, get_worker

from dasknu.parallel.chunks.blocks import Blocks, blocks_of, exchange, map_chunks
from dasknu.parallel.chunks.ghosts import Ghosts
from dasknu.parallel.chunks.layers import NotChunkwise
from dasknu.parallel.chunks.layout import Layout
from dasknu.parallel.chunks.partitions import migrate
from dasknu.parallel.clusters.cluster import ClusterOptions, adopt
from dasknu.parallel.fourier import fft, pieces
from dasknu.parallel.kernels.threads import split

N, PENCILS = 13, Layout(2, 2)
FIELD = np.random.default_rng(0).standard_normal((N, N, N)).astype("f4")
POINTS = np.random.default_rng(1).random((500, 3))
RAMP = np.arange(N, dtype="f4")

ON_GRIDS = {
    "arithmetic": lambda a: a * 2,
    "two grids": lambda a: np.where(a > 0, a, np.exp(a) - a * a),
    "another type": lambda a: a.astype("c16") + 1j,
    "a mask": lambda a: a > 0,
    "broadcasts": lambda a: a * RAMP[:, None, None] + RAMP[:, None] - RAMP,
    "along z": lambda a: a.cumsum(2)[:, :, ::-1] - a.max(axis=2, keepdims=True),
}


@pytest.fixture(scope="module")
def cluster():
    """Two workers in this process, which talk over TCP."""
    local = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    )
    with local, Client(local) as client:
        yield adopt(client, ClusterOptions(workers=2, dashboard=False))


def submitted(runner, collection):
    return runner.submit({0: collection})[0]


def round_trip(array):
    return fft.inverse(fft.forward([array]))[0]


@pytest.mark.parametrize("layout", [Layout(1, 1), Layout(3, 2)], ids=str)
@pytest.mark.parametrize("name", ON_GRIDS)
def test_array_operations_give_numpy_s_result(cluster, layout, name):
    runner, operation = runner_on(cluster, layout), ON_GRIDS[name]
    lazy, expected = grid(FIELD, layout), ON_GRIDS[name](FIELD)
    held = runner.submit({"lazy": operation(lazy), "source": lazy})
    for result in held["lazy"], submitted(runner, operation(held["source"])):
        assert (result.dtype, result.chunks) == (expected.dtype, lazy.chunks)
        np.testing.assert_array_equal(result.compute(), expected)


def test_map_blocks_runs_where_each_chunk_lives(cluster):
    def mark(block, block_id):
        return np.full(block.shape, f"{block_id[:2]} {get_worker().address}", object)

    runner = runner_on(cluster, PENCILS)
    marked = submitted(runner, grid(FIELD, PENCILS)).map_blocks(mark, meta=np.empty((0, 0, 0), "O"))
    marks = runner.compute(map_chunks("test", lambda block: block[0, 0, 0], blocks_of(marked)))
    assert marks == [f"{(i, j)} {runner.workers[i]}" for i in (0, 1) for j in (0, 1)]


def test_operations_between_exchanges_cost_no_task(cluster):
    def run(on_grid, on_modes):
        runner = runner_on(cluster, PENCILS)
        (modes,) = fft.forward([on_grid(round_trip(grid(FIELD, PENCILS)))])
        result = submitted(runner, fft.inverse([on_modes(modes)])[0])
        return result.compute(), runner.tasks_submitted

    _, plain = run(lambda a: a, lambda modes: modes)
    result, tasks = run(lambda a: a * 2 + 1, lambda modes: modes.conj())
    assert tasks == plain
    mirrored = np.roll(FIELD[::-1, ::-1, ::-1], 1, (0, 1, 2))
    np.testing.assert_allclose(result, mirrored * 2 + 1, atol=1e-5)


def test_kernels_get_no_array_of_another_type():
    field = grid(FIELD, PENCILS)
    with pytest.raises(TypeError, match=r"float64.*astype\(np.float32\)"):
        fft.forward([field * np.float64(2)])
    with pytest.raises(TypeError, match="float64"):
        Ghosts(N, PENCILS, 1).fill("test", [field * np.float64(2)])
    with pytest.raises(TypeError, match=r"float32.*astype\(np.complex64\)"):
        fft.inverse([abs(fft.forward([field])[0])])


def test_real_values_over_modes_keep_their_chunks(cluster):
    layout = Layout(3, 2)
    runner, (modes,) = runner_on(cluster, layout), fft.forward([grid(FIELD, layout)])
    held = runner.cut_history(runner.submit({0: abs(modes)}))[0]
    assert blocks_of(held).layout == layout
    np.testing.assert_allclose(held.compute(), abs(np.fft.rfftn(FIELD)) / N**3, atol=1e-7)


@pytest.mark.parametrize("layout", [Layout(1, 1), Layout(3, 2)], ids=str)
@pytest.mark.parametrize(
    "operation",
    [
        lambda frame: frame.map_partitions(lambda part: part.iloc[::2]),
        lambda frame: frame[frame["id"] % 3 == 0].assign(px=frame["z"] / 2)[["id", "px"]],
        lambda frame: frame["z"] // 2,
    ],
    ids=["map_partitions", "filter and assign", "column"],
)
def test_dataframe_operations_give_what_plain_dask_gives(cluster, layout, operation):
    runner, lazy = runner_on(cluster, layout), particles(POINTS, N, layout)
    expected = values(operation(lazy).reset_index(drop=True))
    assert len(expected)
    for source in lazy, submitted(runner, lazy):
        held = submitted(runner, operation(source).reset_index(drop=True))
        assert held.npartitions == layout.count
        assert runner.cut_history({0: held})[0].compute().equals(expected)


def test_particles_that_map_partitions_moves_can_migrate(cluster):
    runner = runner_on(cluster, PENCILS)
    held = submitted(runner, particles(POINTS, N, PENCILS))
    moved = held.map_partitions(lambda part: part.assign(x=part["x"] + np.uint32(2**31)))
    parts = runner.compute(map_chunks("test", lambda part: part, migrate(moved, N)))
    expected = chunk_values(blocks_of(particles((POINTS + np.array([0.5, 0, 0])) % 1, N, PENCILS)))
    for part, other in zip(parts, expected, strict=True):
        assert sorted(part["id"]) == sorted(other["id"])


def test_a_held_dataframe_is_not_computed_again(cluster):
    def stamp(part):
        return part.assign(px=np.float32(np.random.default_rng().random()))

    runner, frame = runner_on(cluster, PENCILS), particles(POINTS, N, PENCILS)
    lazy = map_chunks("test", stamp, frame).frame(frame)
    # Dask hands out a living expression in place of a new one with the same name.
    held, _living = submitted(runner, lazy), lazy[["px"]]
    assert submitted(runner, held[["px"]]).compute().equals(held.compute()[["px"]])


REFUSED = {
    "transpose": (lambda a, _: a.transpose(1, 0, 2), "reads chunk 2 for chunk 1"),
    "mean": (lambda a, _: a - a.mean(), r"reads chunk \d for chunk 0"),
    "map_overlap": (lambda a, _: a.map_overlap(abs, 1, boundary="periodic"), "reads chunk"),
    "sum": (lambda a, _: a.sum(), "no grid's pencils"),
    "slice": (lambda a, _: a[1:], "no grid's pencils"),
    "uneven chunks": (lambda a, _: a.rechunk(((3, 10), (6, 7), N)), "no grid's pencils"),
    "other pencils": (lambda a, _: a.rechunk((N, (6, 7), N)), "has the chunks of Layout"),
    "mixed pencils": (
        lambda a, _: map_chunks("test", np.add, a, grid(FIELD, Layout(4, 1))),
        "has the chunks of Layout",
    ),
    "persist": (lambda a, _: (a + 1).persist() * 2, "persist"),
    "gather": (lambda a, _: a - da.ones(a.shape, chunks=a.chunks).sum(), "combines several"),
    "repartition": (lambda _, p: p.repartition(npartitions=2), "one partition for each chunk"),
    "shuffle": (lambda _, p: p.shuffle("id"), "reads chunk"),
    "cumsum": (lambda _, p: p.cumsum(), "reads chunk"),
    "scalar": (lambda _, p: p["px"].sum(), "neither a grid nor a dataframe"),
    "from_pandas": (lambda *_: dd.from_pandas(pd.DataFrame({"x": RAMP}), 4), "one partition"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_operations_across_chunks_are_refused_before_anything_starts(cluster, name):
    runner, (operation, message) = runner_on(cluster, PENCILS), REFUSED[name]
    with pytest.raises(NotChunkwise, match=f"{message}.*map_blocks and map_partitions"):
        submitted(runner, operation(grid(FIELD, PENCILS), particles(POINTS, N, PENCILS)))
    assert runner.tasks_submitted == 0


def blocks_in_order(array):
    return values([array.blocks[index] for index in np.ndindex(array.numblocks)])


@pytest.mark.parametrize("layout", LAYOUTS, ids=str)
@pytest.mark.parametrize("depth", [1, 4])
def test_the_ghost_exchange_is_dask_s_overlap(layout, depth):
    field, ghosts = grid(FIELD, layout), Ghosts(N, layout, depth)
    theirs = overlap(field, (*ghosts.widths, 0), "periodic", allow_rechunk=False)
    ours = chunk_values(ghosts.fill("test", [field]))
    for (padded,), expected in zip(ours, blocks_in_order(theirs), strict=True):
        np.testing.assert_array_equal(padded, expected)


@pytest.mark.parametrize("layout", [*LAYOUTS[1:], Layout(4, 3)], ids=str)
def test_each_transpose_is_dask_s_rechunk(layout):
    modes, half = np.fft.rfft(FIELD), N // 2 + 1
    x, y, z = (
        tuple(stop - start for start, stop in split(*each))
        for each in ((N, layout.px), (N, layout.py), (half, layout.py))
    )
    # The axis that is whole, and the chunks.
    stages = [(2, (x, y, half))] + [(1, (x, N, z))] * (layout.py > 1)
    stages += [(0, (N, x, z))] * (layout.px > 1)
    for is_forward, order in (True, stages), (False, stages[::-1]):
        transposes = fft._transposes(N, layout, is_forward)
        for transpose, ((old, before), (new, after)) in zip(
            transposes, pairwise(order), strict=True
        ):
            if layout.py == 1:  # A slab is whole in y from the start.
                old, new = min(old, 1), min(new, 1)
            source = da.from_array(modes, before)
            keys = [(source.name, *index) for index in np.ndindex(source.numblocks)]
            blocks = Blocks(source.dask, source.name, keys, layout)
            parts = map_chunks("test", pieces.cut, blocks, old, transpose.cuts)
            inbox = exchange("test", lambda piece, all: all[piece], transpose.routes, parts)
            ours = chunk_values(map_chunks("test", np.concatenate, inbox, new))
            theirs = blocks_in_order(source.rechunk(after, method="tasks"))
            for block, expected in zip(ours, theirs, strict=True):
                np.testing.assert_array_equal(block, expected)

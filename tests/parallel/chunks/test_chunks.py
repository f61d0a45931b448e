import pickle
import sys

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from chunked import LAYOUTS, chunk_values, grid, particles, runner_on, values
from hypothesis import given
from hypothesis import strategies as st

from dasknu.errors import RunError
from dasknu.parallel.chunks.blocks import PerChunk, blocks_of, map_chunks
from dasknu.parallel.chunks.ghosts import Ghosts
from dasknu.parallel.chunks.layers import pickled
from dasknu.parallel.chunks.layout import Layout, choose_layout, shape_of
from dasknu.parallel.chunks.partitions import columns_of, frame_of, migrate, sort_by_row
from dasknu.parallel.fourier import fft

FIELD = np.random.default_rng(0).standard_normal((13, 13, 13)).astype("f4")
POINTS = np.random.default_rng(1).random((3000, 3))


@pytest.mark.parametrize("layout", LAYOUTS, ids=str)
@pytest.mark.parametrize("depth", [1, 6])
def test_ghosts_are_the_periodic_neighbours(layout, depth):
    ghosts = Ghosts(13, layout, depth)
    filled = chunk_values(ghosts.fill("test", [grid(FIELD, layout)]))
    for (padded,), box in zip(filled, ghosts.boxes(), strict=True):
        expected = FIELD[np.ix_(*(np.arange(*span) % 13 for span in box))]
        np.testing.assert_array_equal(padded, expected)


@pytest.mark.parametrize("layout", LAYOUTS[1:], ids=str)
def test_each_grid_sends_only_the_ghosts_that_it_needs(layout):
    depths, ghosts = (0, 6, 2), Ghosts(13, layout, 6)
    lazy = ghosts.fill("test", [grid(FIELD, layout) for _ in depths], depths)
    filled = chunk_values(lazy)
    keys = [key for key in lazy.graph if key[0].startswith("ghosts")]
    for index, depth in enumerate(depths):
        boxes, cells = Ghosts(13, layout, depth).boxes(), 0
        for padded, box in zip(filled, boxes, strict=True):
            expected = FIELD[np.ix_(*(np.arange(*span) % 13 for span in box))]
            found = Ghosts(13, layout, 6 - depth).interior(padded[index])
            np.testing.assert_array_equal(found, expected)
            cells += expected.size
        messages = dask.get(dict(lazy.graph), keys)
        assert sum(piece.size for each in messages for piece in each[index]) == cells - 13**3


@pytest.mark.parametrize("layout", LAYOUTS, ids=str)
@pytest.mark.parametrize("depth", [1, 6])
def test_folding_adds_each_ghost_to_its_owner(layout, depth):
    ghosts, rng, expected = Ghosts(13, layout, depth), np.random.default_rng(2), 0 * FIELD
    parts = [rng.integers(9, size=shape_of(box)).astype("f4") for box in ghosts.boxes()]
    for part, box in zip(parts, ghosts.boxes(), strict=True):
        np.add.at(expected, np.ix_(*(np.arange(*span) % 13 for span in box)), part)
    padded = map_chunks("test", np.copy, PerChunk(parts), layout=layout)
    np.testing.assert_array_equal(values(ghosts.fold(padded)), expected)


@pytest.mark.parametrize("layout", LAYOUTS, ids=str)
def test_particles_go_to_their_chunk_and_sort_by_row(layout):
    frame = sort_by_row(particles(POINTS, 13, layout), 13)
    assert isinstance(frame, dd.DataFrame)
    assert frame.npartitions == layout.count
    assert values(frame["id"].nunique()) == values(frame["id"].count()) == len(POINTS)
    for part, box in zip(chunk_values(blocks_of(frame)), layout.real(13), strict=True):
        i, j, _ = np.floor(POINTS[part["id"]] * 13).T
        np.testing.assert_allclose(part["z"] / 2**32, POINTS[part["id"], 2], atol=1e-9)
        assert ((box[0][0] <= i) & (i < box[0][1]) & (box[1][0] <= j) & (j < box[1][1])).all()
        assert (np.diff(i * 13 + j) >= 0).all()


def test_a_particle_that_outruns_its_neighbours_is_an_error():
    frame = particles(POINTS, 16, Layout(4, 1))
    moved = map_chunks("test", lambda part: part.assign(x=part["x"] + np.uint32(2**31)), frame)
    with pytest.raises(RunError, match="crossed a whole chunk"):
        values(migrate(moved.frame(frame), 16))


@given(st.integers(1, 300), st.integers(8, 2000))
def test_automatic_layouts_fit_the_workers_and_the_grid(workers, n):
    layout = choose_layout(workers, n)
    assert layout.fits(n)
    assert layout.count <= workers
    if n >= 1000:
        assert layout.count > 0.85 * workers


def test_slabs_for_few_workers_and_pencils_for_many():
    assert choose_layout(8, 1200) == Layout(8, 1)
    assert choose_layout(64, 1200) == Layout(8, 8)


def round_trip(array):
    return fft.inverse(fft.forward([array]))[0]


@pytest.mark.parametrize("layout", LAYOUTS, ids=str)
def test_fused_graphs_give_what_plain_dask_gives(two_workers, layout):
    runner = runner_on(two_workers, layout)
    lazy = {"grid": round_trip(grid(FIELD, layout)), "points": particles(POINTS, 13, layout)}
    held = runner.cut_history(runner.submit(lazy))
    assert isinstance(held["grid"], da.Array)
    np.testing.assert_array_equal(held["grid"].compute(), values(lazy["grid"]))
    assert held["points"].compute().equals(values(lazy["points"]))


def test_chunks_stay_put_and_history_is_cut(two_workers):
    from distributed import get_worker

    layout, client = Layout(2, 2), two_workers.client
    runner = runner_on(two_workers, layout)
    held = {0: grid(FIELD, layout)}
    for _ in range(5):
        held = runner.submit({0: round_trip(held[0])})
    before = runner.tasks_submitted
    places = runner.compute(map_chunks("test", lambda _: get_worker().address, held[0]))
    assert places == [runner.workers[0]] * 2 + [runner.workers[1]] * 2
    # One task for each worker, however many chunks it holds.
    assert before == 5 * 2

    held = runner.cut_history(held)
    runner.compute(map_chunks("test", np.sum, held[0]))
    remembered = client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.tasks))
    assert not [key for key in remembered if "fft" in str(key)]
    np.testing.assert_allclose(held[0].compute(), FIELD, atol=1e-5)


def test_no_chain_of_task_groups_survives_a_cut(two_workers):
    def ancestors(dask_scheduler):
        found, new = set(), set(dask_scheduler.task_groups.values())
        while new:
            found |= new
            new = {older for group in new for older in group.dependencies} - found
        return len(found)

    layout = Layout(2, 2)
    runner, held, counts = runner_on(two_workers, layout), {0: grid(FIELD, layout)}, []
    for _ in range(12):
        held = runner.cut_history(runner.submit({0: round_trip(held[0])}))
        counts.append(two_workers.client.run_on_scheduler(ancestors))
    # Each round makes several groups; the last round's may not be released yet.
    assert min(counts[-3:]) < 12


def test_a_task_s_error_reaches_the_caller(two_workers):
    def fail(_):
        raise RunError("a clear cause")

    with pytest.raises(RunError, match="a clear cause"):
        runner_on(two_workers, Layout(2, 1)).compute(
            map_chunks("test", fail, grid(FIELD, Layout(2, 1)))
        )


def test_a_partition_shares_its_columns_and_gives_them_back_read_only():
    columns = {"x": np.arange(5, dtype="u4"), "px": np.ones(5, "f4"), "y": np.zeros(5, "u4")}
    frame = frame_of(columns)
    pd.testing.assert_frame_equal(frame, pd.DataFrame(columns), check_column_type=False)
    for name, column in columns_of(frame).items():
        assert np.shares_memory(column, columns[name])
        assert (column.flags.writeable, columns[name].flags.writeable) == (False, True)


def test_code_that_no_worker_could_import_is_pickled_whole(monkeypatch):
    def script(x):
        return 2 * x

    unnamed = pickled([script])
    script.__module__, script.__qualname__ = "__main__", "script"
    with monkeypatch.context() as patch:
        patch.setattr(sys.modules["__main__"], "script", script, raising=False)
        from_main = pickled([script])
    assert [pickle.loads(each)[0](3) for each in (unnamed, from_main)] == [6, 6]

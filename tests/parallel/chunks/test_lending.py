"""Work that other chunks do on a chunk's points."""

import numpy as np
import pytest
from chunked import LAYOUTS, chunk_values, particles

from dasknu.errors import RunError
from dasknu.parallel.chunks.blocks import map_chunks
from dasknu.parallel.chunks.layout import Layout
from dasknu.parallel.chunks.lending import SIDE, Cost, Loan, balanced, inside

N, REACH = 24, 0.07
RNG = np.random.default_rng(0)
POINTS = np.vstack([RNG.random((400, 3)), RNG.normal([0.98, 0.3, 0.5], 0.04, (400, 3)) % 1])


def neighbours(targets, sources):
    apart = (sources[:2, None] - targets[:2, :, None]).astype("i4") / SIDE
    return (np.abs(apart).max(axis=0) < REACH).sum(axis=1)


def work(points, region):
    points = np.array(points)
    own = inside(points, region)
    counts = np.where(own, neighbours(points, points), -1)
    return np.column_stack([counts, points[3]]), Cost.of(counts[own], points[:2, own])


def worked(layout, regions, moved=0.0, strayed=0.1):
    def points_of(frame):
        x, *rest = (frame[name].to_numpy() for name in ("x", "y", "z", "id"))
        return x + np.uint32(moved * SIDE), *rest

    points = map_chunks("test", points_of, particles(POINTS, N, layout))
    results = Loan(layout, N, regions, REACH, strayed).worked("test", points, work)
    return np.hstack(chunk_values(points)), *map(chunk_values, results)


def random_regions(layout):
    return balanced([Cost(1.0, RNG.integers(SIDE, size=(2, 9), dtype="u4"))], layout)


@pytest.mark.parametrize("layout", [*LAYOUTS, Layout(6, 4)], ids=str)
def test_each_point_gets_its_own_result_from_all_its_neighbours(layout):
    points, values, _ = worked(layout, random_regions(layout), moved=0.09)
    expected = np.column_stack([neighbours(points, points), points[3]])
    np.testing.assert_array_equal(np.vstack(values), expected)


def test_the_regions_move_until_they_cost_the_same():
    layout = Layout(3, 3)
    *_, before = worked(layout, random_regions(layout))
    *_, after = worked(layout, balanced(before, layout))
    first, second = (
        max(c.total for c in each) / np.mean([c.total for c in each]) for each in (before, after)
    )
    assert second < 1.1 < 2 < first


def test_a_point_that_has_strayed_too_far_is_an_error():
    with pytest.raises(RunError, match="crossed a whole chunk"):
        worked(Layout(6, 1), random_regions(Layout(6, 1)), moved=0.11)

"""Friends-of-friends against SciPy's connected components."""

import numpy as np
import pytest
from halo_checks import (
    clustered,
    components,
    groups,
    in_domain,
    least_members,
    potentials,
    rounded,
    rows_of,
)
from hypothesis import given, settings
from hypothesis import strategies as st

from dasknu.parallel.chunks.layout import Layout
from dasknu.parallel.kernels import threads
from dasknu.physics.haloes.friends import link
from dasknu.physics.haloes.groups import find_groups

LENGTH = 0.01


def linked(points, length):
    columns = [np.ascontiguousarray(each) for each in (points * 2**32).astype("u4").T]
    labels, sizes = link(columns, length)
    np.testing.assert_array_equal(sizes, np.bincount(labels))
    return least_members(labels)


def found(points, layout, length, least, momenta=None):
    haloes = rows_of(find_groups(*in_domain(points, layout, momenta), length, least))
    order = np.lexsort((haloes["id"], -haloes["n_particles"]))
    return {name: column[order] for name, column in haloes.items()}


@pytest.fixture(params=[1, 3])
def thread_count(request):
    before = threads.configured()
    threads.configure(request.param)
    yield
    threads.configure(before)


@pytest.mark.parametrize(
    ("count", "length"),
    [(6000, 0.002), (6000, 0.011), (6000, 0.03), (300, 0.11), (40, 0.17), (12, 0.3), (4, 0.6)],
)
def test_one_task_links_as_scipy_does(count, length, thread_count):
    for seed in range(1 if count > 1000 else 30):
        points = clustered(count, seed)
        np.testing.assert_array_equal(linked(points, length), components(points, length))


def test_links_shorter_than_the_finest_cells():
    points = rounded(np.random.default_rng(1).normal(size=(1500, 3)) * 2e-5)
    expected = components(points, 4e-6)
    assert 100 < len(set(expected)) < 1400
    np.testing.assert_array_equal(linked(points, 4e-6), expected)


@pytest.mark.parametrize(("gap", "expected"), [(0, 1), (1, 2)])
def test_dense_clumps_are_friends_up_to_the_very_length(gap, expected):
    """Comparing all their pairs would take minutes."""
    step = np.array([3 * 2**20, 4 * 2**20 + gap, 0])
    points = np.repeat([-step // 2 % 2**32, -step // 2 + step], 300_000, axis=0) / 2**32
    assert len(np.unique(linked(points, 5 * 2**-12))) == expected


@pytest.fixture(scope="module")
def box():
    points = clustered(9000, 3)
    momenta = np.random.default_rng(0).normal(size=points.shape)
    return points, momenta, found(points, Layout(), LENGTH, 5, momenta)


def test_groups_have_their_members_sizes_ids_momenta_and_deepest_particle(box):
    points, momenta, haloes = box
    ids, sizes = groups(points, LENGTH, 5)
    assert len(ids) > 25 and sizes[0] > 1500
    np.testing.assert_array_equal(haloes["id"], ids)
    np.testing.assert_array_equal(haloes["n_particles"], sizes)
    labels = components(points, LENGTH)
    for row, members in enumerate(labels == each for each in ids):
        mean = [haloes[name][row] for name in ("px", "py", "pz")]
        np.testing.assert_allclose(mean, momenta[members].mean(0), atol=1e-6)
        deepest = points[members][potentials(points[members], LENGTH / 5).argmin()]
        np.testing.assert_array_equal([haloes[axis][row] / 2**32 for axis in "xyz"], deepest)


@pytest.mark.parametrize("layout", [Layout(3, 2), Layout(1, 2), Layout(6, 6)])
def test_chunks_change_nothing(box, layout):
    points, momenta, haloes = box
    for name, column in found(points, layout, LENGTH, 5, momenta).items():
        np.testing.assert_array_equal(column, haloes[name], err_msg=name)


@st.composite
def chains(draw):
    """Walks from borders and corners, in steps just below the linking length and a few above."""
    length = draw(st.sampled_from([0.013, 0.04, 0.09]))
    random, walks = np.random.default_rng(draw(st.integers(0, 2**32))), []
    border = st.sampled_from([0, 1 / 3, 1 / 2, 2 / 3, 1 / 4, 0.123])
    heading = st.tuples(*[st.sampled_from([-1.0, 0.0, 1.0])] * 3)
    for _ in range(draw(st.integers(1, 4))):
        count, wander = draw(st.integers(1, 120)), draw(st.sampled_from([1e-9, 0.3, 3]))
        steps = draw(heading) + wander * random.normal(size=(count, 3))
        sizes = length * np.where(random.random(count) < 0.03, 1.0001, 0.9999)
        steps *= (sizes / np.linalg.norm(steps, axis=1))[:, None]
        walks.append(draw(st.tuples(border, border, border)) + steps.cumsum(0) - steps[0])
    return rounded(random.permutation(np.concatenate(walks))), length


@settings(max_examples=60)
@given(chains(), st.sampled_from([Layout(), Layout(3, 2), Layout(2, 4)]), st.sampled_from([1, 9]))
def test_chains_across_every_boundary(chain, layout, least):
    points, length = chain
    haloes, (ids, sizes) = found(points, layout, length, least), groups(points, length, least)
    np.testing.assert_array_equal(haloes["id"], ids)
    np.testing.assert_array_equal(haloes["n_particles"], sizes)


def test_a_link_may_pass_over_a_whole_chunk():
    points = rounded(np.array([[0.16, 0.5, 0.5], [0.34, 0.5, 0.5], [0.7, 0.1, 0.1]]))
    assert found(points, Layout(6, 1), 0.19, 2)["n_particles"].tolist() == [2]

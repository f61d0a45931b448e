import itertools

import chunked
import direct_sums
import numpy as np
import pytest

from dasknu.parallel.chunks.layout import Layout
from dasknu.parallel.fourier.modes import to_modes
from dasknu.physics.clustering.bins import MOST_TRIANGLES, BadBins, Bins, choose_bins
from dasknu.physics.clustering.bispectrum import bispectrum_sums
from dasknu.physics.clustering.triangles import Tree, triangle_means, triangle_sums
from dasknu.physics.gravity.mesh import Mesh

BOX = 200.0
FUNDAMENTAL = 2 * np.pi / BOX


def means(bins, layout, trees=()):
    return triangle_means(bins, BOX, chunked.chunk_values(triangle_sums(bins, BOX, layout, trees)))


def measured(field, bins, layout):
    sums = chunked.chunk_values(bispectrum_sums(field.on(bins.grid(layout)), bins))
    return np.sum(sums, 0) / means(bins, layout)[0]["triangles"]


def cold(k):
    return 1e3 * k / (1 + (k / 0.05) ** 2)


def own(k):
    return cold(k) * (0.9 + 0.1 * np.exp(-k / 0.1))


@pytest.mark.parametrize(
    ("bins", "layout"),
    [(Bins(1, 8), Layout(1, 1)), (Bins(3, 3), Layout(3, 2)), (Bins(1, 1), Layout(3, 2))],
)
def test_counts_sides_and_tree_level_equal_sums_over_every_triangle(bins, layout):
    columns, (tree,) = means(bins, layout, [Tree(cold, own)])
    vectors, lengths = direct_sums.wavevectors(bins.shells)
    k = FUNDAMENTAL * lengths

    def second_order(a, b):
        mu = (vectors[a] * vectors[b]).sum(1) / lengths[a] / lengths[b]
        kernel = 5 / 7 + mu / 2 * (k[a] / k[b] + k[b] / k[a]) + 2 / 7 * mu**2
        return 2 * kernel * (cold(k[a]) * cold(k[b])) ** 2

    for row, sides in enumerate(direct_sums.triangles(bins.shells, bins.width, bins.triples)):
        assert columns["triangles"][row] == len(sides[0]) > 0
        ours = [columns[name][row] for name in ("k1", "k2", "k3")]
        np.testing.assert_allclose(ours, [k[side].mean() for side in sides], rtol=1e-10)
        B = sum(second_order(*pair) for pair in itertools.combinations(sides, 2))
        response = np.prod([own(k[side]) / cold(k[side]) for side in sides], axis=0)
        assert tree[row] == pytest.approx((B * response).mean(), rel=1e-9)


def test_the_tree_level_gains_the_local_template():
    def curvature(k):
        return 2e-4 * k**-1.52

    bins, trees = Bins(2, 3), [Tree(cold, own), Tree(cold, own, -70, curvature)]
    _, (gaussian, local) = means(bins, Layout(2, 1), trees)
    k = FUNDAMENTAL * direct_sums.wavevectors(bins.shells)[1]
    for row, sides in enumerate(direct_sums.triangles(bins.shells, bins.width, bins.triples)):
        P_phi = [(3 / 5 * curvature(k[side])) ** 2 for side in sides]
        B_phi = 2 * -70 * sum(a * b for a, b in itertools.combinations(P_phi, 2))
        transfers = np.prod([own(k[side]) for side in sides], 0) / np.sqrt(np.prod(P_phi, 0))
        assert local[row] - gaussian[row] == pytest.approx((B_phi * transfers).mean(), rel=1e-6)


@pytest.mark.parametrize(
    ("bins", "layout", "n"), [(Bins(1, 7), Layout(1, 1), 16), (Bins(2, 4), Layout(3, 2), 21)]
)
def test_a_grids_bispectrum_equals_the_direct_sum(bins, layout, n):
    grid = np.exp(np.random.default_rng(1).normal(size=(n, n, n))).astype("f4")
    ours = measured(to_modes(chunked.grid(grid, layout), BOX), bins, layout)
    modes = direct_sums.grid_modes(grid, bins.shells)
    expected = direct_sums.bispectrum(modes, BOX, bins.shells, bins.width, bins.triples)
    np.testing.assert_allclose(ours, expected, rtol=1e-4, atol=1e-5 * np.median(abs(expected)))


def test_particles_bispectrum_equals_the_direct_sum_up_to_the_nyquist_frequency():
    bins, layout, positions = Bins(2, 4), Layout(2, 2), direct_sums.clumps(2000, seed=3)
    mesh = Mesh(24, BOX, layout).for_spectra(18)
    field = mesh.contrast(chunked.particles(positions, 24, layout), len(positions))
    modes = direct_sums.particle_modes(positions, bins.shells)
    expected = direct_sums.bispectrum(modes, BOX, bins.shells, bins.width, bins.triples)
    np.testing.assert_allclose(measured(field, bins, layout), expected, rtol=5e-3)


def test_counts_stay_whole_on_a_fine_grid():
    bins = Bins(20, 3)
    counts = np.sum(chunked.chunk_values(triangle_sums(bins, BOX, Layout(), [])), 0)[0]
    assert counts.max() > 2**32
    assert abs(counts - np.rint(counts)).max() < 0.01


def test_more_bins_only_add_triangles():
    for count in range(1, 12):
        few, many = Bins(2, count), Bins(2, count + 1)
        assert few.size == len(few.triples)
        np.testing.assert_array_equal(many.triples[: few.size], few.triples)


def test_default_bins_reach_half_the_nyquist_frequency():
    assert choose_bins(BOX, 128, 64, None, None) == Bins(1, 16)
    assert choose_bins(BOX, 1024, 1024, None, None) == Bins(16, 16)
    for mesh in (*range(8, 200), 8192):
        assert 1 <= choose_bins(BOX, mesh, mesh, None, None).shells <= mesh / 4


def test_a_printed_edge_is_that_edge():
    for edge in range(2, 65):
        assert choose_bins(BOX, 128, 128, float(f"{edge * FUNDAMENTAL:.4g}"), 1).edges[-1] == edge


def test_too_many_triangles_are_refused_with_a_width_that_fits():
    with pytest.raises(BadBins, match=r"4095 bins.* use 60 or more"):
        choose_bins(BOX, 8192, 8192, 4096 * FUNDAMENTAL, 1)
    assert Bins(60, 4095 // 60).size <= MOST_TRIANGLES < Bins(59, 4095 // 59).size

import chunked
import direct_sums
import numpy as np
import pytest

from dasknu.parallel.chunks.layout import Layout
from dasknu.physics.clustering.multipoles import in_redshift_space, kaiser, multipole_sums
from dasknu.physics.fields.spectra import shell_averages
from dasknu.physics.gravity.mesh import Mesh

BOX = 200.0


@pytest.mark.parametrize(("layout", "n"), [(Layout(1, 1), 32), (Layout(3, 2), 27)])
def test_multipoles_equal_direct_sums(layout, n):
    positions = direct_sums.clumps(2000, seed=1)
    momenta = np.random.default_rng(2).normal(size=positions.shape).astype("f4")
    momenta[:50] *= 100  # Round the box, both ways.
    particles = chunked.particles(positions, 24, layout, momenta)
    moved = in_redshift_space(particles, BOX, "pz", 6.0)
    sums = multipole_sums(moved, len(positions), Mesh(24, BOX, layout).for_spectra(n))
    measured = np.sum(chunked.chunk_values(sums), 0) / shell_averages(n, BOX, {})["modes"]

    positions[:, 2] += 6.0 * momenta[:, 2] / BOX
    shells = (n - 1) // 2
    power = BOX**3 * abs(direct_sums.particle_modes(positions, shells)) ** 2
    np.testing.assert_allclose(measured, direct_sums.multipoles(power, shells), rtol=5e-3)


def test_kaisers_formula_is_averaged_over_the_shells_own_modes():
    vectors, lengths = direct_sums.wavevectors(9)
    k, mu = 2 * np.pi / BOX * lengths, vectors[:, 2] / lengths
    expected = direct_sums.multipoles((1 / k + mu**2 * np.cos(k)) ** 2, 9)
    np.testing.assert_allclose(kaiser(20, BOX, np.reciprocal, np.cos), expected, rtol=1e-9)


def test_many_modes_give_the_textbook_coefficients():
    f = 0.7
    ours = kaiser(256, BOX, np.ones_like, lambda k: f * np.ones_like(k))[:, 64:].mean(1)
    textbook = 1 + 2 * f / 3 + f**2 / 5, 4 * f / 3 + 4 * f**2 / 7, 8 * f**2 / 35
    np.testing.assert_allclose(ours, textbook, atol=1e-3)

import numpy as np
import pytest
from chunked import LAYOUTS, chunk_values, grid, particles, values
from scipy.interpolate import BSpline

from dasknu.parallel.chunks.blocks import map_chunks, pack
from dasknu.parallel.chunks.layout import Layout
from dasknu.parallel.fourier.modes import to_grids, to_modes
from dasknu.parallel.kernels import threads
from dasknu.physics.fields import spectra
from dasknu.physics.fields.noise import Noise
from dasknu.physics.gravity import motion
from dasknu.physics.gravity.mesh import SPLINE_SLOPE, Mesh
from dasknu.physics.universe.background import H0, Background

POINTS = np.random.default_rng(2).random((2500, 3))


@pytest.mark.parametrize("layout", [Layout(), Layout(3, 2)], ids=str)
@pytest.mark.parametrize("order", [2, 3, 4])
def test_deposit_against_scipy_s_splines(layout, order):
    n, spline = 13, BSpline.basis_element(np.arange(order + 1) - order / 2, extrapolate=False)
    distance = (POINTS[..., None] * n - np.arange(n) + n / 2) % n - n / 2
    expected = np.einsum("pi,pj,pk->ijk", *np.nan_to_num(spline(distance)).transpose(1, 0, 2))
    density = Mesh(n, 1.0, layout, order).density(particles(POINTS, n, layout), n**3)
    np.testing.assert_allclose(values(density), expected, atol=3e-6)


def test_deposit_does_not_depend_on_the_threads(monkeypatch):
    density = Mesh(9, 1.0, Layout()).density(particles(POINTS, 9, Layout()), len(POINTS))
    results = []
    for count in 1, 2, 7:
        monkeypatch.setattr(threads, "_configured", count)
        results.append(values(density))
    np.testing.assert_array_equal(results[1:], [results[0]] * 2)


@pytest.mark.parametrize("interlaced", [False, True])
@pytest.mark.parametrize("drift", [0.0, 50.0])
def test_particles_that_are_not_consumed_stay_as_they_were(interlaced, drift):
    n, start = 16, particles(POINTS, 16, Layout())
    potential = to_modes(grid(np.sin(np.indices((n, n, n))[0]), Layout()), 100.0)
    mesh = Mesh(n, 100.0, Layout(), interlaced=interlaced)
    moved, _ = motion.kick_drift(start, mesh, potential, 2.0, drift)
    ((old, new),) = chunk_values(map_chunks("test", pack, start, moved))
    assert old.equals(values(start))
    assert new["px"].any()
    assert np.shares_memory(old["x"], new["x"]) == (drift == 0)


@pytest.mark.parametrize("layout", [Layout(), Layout(3, 2)], ids=str)
def test_the_conservative_force_is_the_slope_of_scipy_s_spline(layout):
    n, spline = 13, BSpline.basis_element(np.arange(4) - 1.5, extrapolate=False)
    potential = to_modes(grid(np.random.default_rng(0).normal(size=(n, n, n)), layout), 2.0 * n)
    mesh = Mesh(n, 2.0 * n, layout, 3, SPLINE_SLOPE)
    moved, _ = motion.kick_drift(particles(POINTS, n, layout), mesh, potential, 1.0, 0.0)
    nodes = values(*to_grids(mesh.deconvolved(potential)))
    distance = (POINTS[..., None] * n - np.arange(n) + n / 2) % n - n / 2
    for axis, name in enumerate(motion.MOMENTUM):
        weights = [np.nan_to_num(spline(distance[:, i], nu=int(i == axis))) for i in range(3)]
        slope = np.einsum("pi,pj,pk,ijk->p", *weights, nodes) / mesh.cell
        np.testing.assert_allclose(values(moved).sort_values("id")[name], -slope, atol=1e-4)


@pytest.mark.parametrize("layout", LAYOUTS, ids=str)
def test_kick_and_drift_in_a_known_potential(layout):
    n, box, wave = 48, 100.0, np.array([1, -1, 1])
    phase = 2 * np.pi / n * np.tensordot(wave, np.indices((n, n, n)), 1)
    potential = to_modes(grid(np.sin(phase), layout), box)
    moved, squares = motion.kick_drift(
        particles(POINTS, n, layout), Mesh(n, box, layout), potential, 2.0, 50.0
    )
    result = values(moved).sort_values("id")
    expected = -2 * np.outer(np.cos(2 * np.pi * POINTS @ wave), 2 * np.pi / box * wave)
    momenta = result[["px", "py", "pz"]].to_numpy()
    np.testing.assert_allclose(momenta, expected, atol=0.005 * expected.max())
    positions = result[["x", "y", "z"]].to_numpy() / 2**32
    assert np.abs((positions - POINTS - 50 * momenta / box + 0.5) % 1 - 0.5).max() < 1e-7
    assert sum(chunk_values(squares)) == pytest.approx((momenta**2).sum(), rel=1e-5)


@pytest.mark.parametrize("layout", [Layout(), Layout(3, 2)], ids=str)
@pytest.mark.parametrize("n", [12, 25])
def test_the_spectrum_against_a_direct_sum_over_particles(layout, n):
    box, modes = 50.0, np.indices((11, 11, 11)).reshape(3, -1).T - 5
    power = box**3 * np.abs(np.exp(-2j * np.pi * modes @ POINTS.T).mean(axis=1)) ** 2
    shell = np.linalg.norm(modes, axis=1).astype(int)
    mesh = Mesh(16, box, layout).for_spectra(n)
    contrast = mesh.contrast(particles(POINTS, 16, layout), len(POINTS))
    sums = np.sum(chunk_values(spectra.cross_power(contrast, contrast)), axis=0)
    np.testing.assert_allclose(sums[:5], np.bincount(shell, power)[1:6], rtol=0.004)
    shells = spectra.shell_averages(n, box, {})
    np.testing.assert_array_equal(shells["modes"][:5], np.bincount(shell)[1:6])
    mean_k = np.bincount(shell, np.linalg.norm(modes, axis=1))[1:6] / shells["modes"][:5]
    np.testing.assert_allclose(shells["k"][:5], 2 * np.pi / box * mean_k)


def test_noise_is_the_same_universe_on_every_grid_and_chunking():
    coarse = Noise(5).modes(12, 1.0, Layout())
    fine = Noise(5).modes(21, 1.0, Layout(3, 2)).on(12)
    np.testing.assert_array_equal(values(coarse.evaluate()), values(fine.evaluate()))
    inverted = Noise(5, invert_phases=True).modes(12, 1.0, Layout())
    np.testing.assert_array_equal(values(coarse.evaluate()), -values(inverted.evaluate()))


@pytest.mark.parametrize("fixed", [True, False])
def test_noise_is_real_white_and_gaussian(fixed):
    noise = Noise(1, fixed).modes(33, 1.0, Layout(2, 2))
    field, modes = values(to_grids(noise)[0], noise.evaluate())
    np.testing.assert_allclose(np.fft.rfftn(field) / 33**3, modes, atol=1e-5)
    power = np.abs(modes.ravel()[1:]) ** 2
    assert power.mean() == pytest.approx(1, abs=0.025)
    assert power.std() == pytest.approx(0 if fixed else 1, abs=0.04)
    assert np.mean(field**4) / field.var() ** 2 == pytest.approx(3, abs=0.1)
    other = values(to_grids(Noise(2, fixed).modes(33, 1.0, Layout()))[0])
    assert abs(np.corrcoef(field.ravel(), other.ravel())[0, 1]) < 0.02


def test_light_in_the_matter_era_feels_a_third_of_the_pull():
    n, box, momentum, a = 48, 100.0, 1000.0, np.geomspace(1e-4, 1, 100)
    loss = Background(a, H0 / np.sqrt(a), 0.0, 1.0).gauge_loss(0.5)
    wave = np.sin(2 * np.pi / n * np.indices((n, n, n))[0])
    potential = to_modes(grid(wave, Layout()), box)
    light = particles(POINTS, n, Layout(), np.zeros_like(POINTS) + np.array([0, 0, momentum]))
    fast = motion.Relativistic(0.5, 0.5, loss)
    moved, _ = motion.kick_drift(light, Mesh(n, box, Layout()), potential, 0.5, 0.0, fast)
    slope = 2 * np.pi / box * np.cos(2 * np.pi * POINTS[:, 0])
    pull = values(moved).sort_values("id").px / momentum
    np.testing.assert_allclose(pull, -slope / 3, atol=1e-4)

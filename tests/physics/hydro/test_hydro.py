"""The fluid's kernels, in a static universe with a cell of unit size unless said otherwise."""

import numpy as np
import pytest
from chunked import LAYOUTS, chunk_values, grid, values

from dasknu.physics.hydro import maccormack, smoothing
from dasknu.physics.hydro import update as hydro
from dasknu.physics.hydro.smoothing import Survey
from dasknu.physics.hydro.sources import Kick, apply_sources
from scripts.validation.paper import vacuum


def single(*arrays):
    return tuple(np.ascontiguousarray(array, "f4") for array in np.broadcast_arrays(*arrays))


def kick_of(impulse, cell=1.0, order=4, local=False, w=0.0, expansion=0.0):
    return Kick(impulse, expansion, w, cell, order, local)


def phases(n):
    return np.meshgrid(*[2 * np.pi * np.arange(n) / n] * 3, indexing="ij")


def rough_fluid(n, seed=0):
    rng = np.random.default_rng(seed)
    density = rng.lognormal(0, 0.8, (n, n, n))
    return single(density - 1, *(density * rng.normal(0.1, 0.3, (3, n, n, n))))


def sound_wave_error(n, scheme):
    """An oblique sound wave on a moving background, after it has travelled for a while.

    A much weaker one would be lost in the rounding of the background's current.
    """
    x, y, z = phases(n)
    k, flow, amplitude = 2 * np.pi * np.array([1, -1, 1]), np.array([0.5, 0.2, -0.1]), 2e-3
    size, steps = np.linalg.norm(k), n
    dt, zero = 0.25 / steps, np.zeros((n, n, n), "f4")

    def exact(t):
        delta = amplitude * np.sin(x - y + z - (size + k @ flow) * t)
        return single(
            delta, *((1 + delta) * u + delta * c / size for u, c in zip(flow, k, strict=True))
        )

    fluid = exact(0)
    for turn in range(steps):
        fluid = apply_sources(fluid, zero, fluid[0], zero, kick_of(dt / 2, 1 / n))
        fluid = scheme.advect(fluid, dt * n, 1.0, turn)
        fluid = apply_sources(fluid, zero, fluid[0], zero, kick_of(dt / 2, 1 / n))
    # Of the wave's amplitude and phase. At the crests themselves a limiter gives up an order.
    return abs(np.mean((fluid[0] - exact(0.25)[0]) * np.exp(1j * (x - y + z)))) / amplitude


@pytest.mark.parametrize("scheme", hydro.SCHEMES)
def test_a_sound_wave_converges_at_second_order(scheme):
    errors = [sound_wave_error(n, hydro.SCHEMES[scheme]) for n in (12, 24, 48)]
    np.testing.assert_allclose(np.log2(errors[:-1]) - np.log2(errors[1:]), 2, atol=0.15)


@pytest.mark.parametrize("turn", range(8))
def test_maccormack_in_each_direction_against_plain_numpy(turn):
    rng = np.random.default_rng(turn)
    u = np.array(single(*rng.uniform(-0.3, 0.3, (4, 14, 26, 170))), "f8")
    signs = maccormack.DIRECTIONS[turn]

    def divergence(u, side):
        fluxes = [np.array([u[1 + j], *(u[1:] * u[1 + j] / (1.1 * (1 + u[0])))]) for j in range(3)]
        shifts = [side * sign for sign in signs]
        return sum(
            s * (np.roll(f, -s, 1 + j) - f)
            for j, (s, f) in enumerate(zip(shifts, fluxes, strict=True))
        )

    predicted = u - 0.1 * divergence(u, 1)
    expected = (u + predicted - 0.1 * divergence(predicted, -1)) / 2
    np.testing.assert_allclose(maccormack.advect(single(*u), 0.1, 1.1, turn), expected, atol=1e-6)
    assert len(set(maccormack.DIRECTIONS)) == 8


def totals(fluid):
    return np.sum(fluid, axis=(1, 2, 3), dtype="f8")


@pytest.mark.parametrize("scheme", hydro.SCHEMES)
def test_fluxes_and_smoothing_conserve_mass_and_momentum(scheme):
    fluid = rough_fluid(26)
    start, smoothed = totals(fluid), 0
    for turn in range(8):
        before = fluid[0]
        fluid = hydro.SCHEMES[scheme].advect(fluid, 0.2, 1.0, turn)
        np.testing.assert_allclose(totals(fluid), start, rtol=1e-6)
        smoothed += smoothing.smooth(fluid, before, 1.0)[1].sum()
        np.testing.assert_allclose(totals(fluid), start, rtol=1e-6)
        assert fluid[0].min() > -1
    assert smoothed > 100


@pytest.mark.parametrize(
    ("delta", "before", "current"),
    [(-1.01, -0.995, 0), (-0.5, 0, 0), (0, 0, 3)],
    ids=["empty", "drained", "fast"],
)
def test_each_trouble_smooths_its_cell_and_no_distant_one(delta, before, current):
    *fluid, old = np.zeros((5, 9, 9, 9), "f4")
    fluid[0][0, 4, 8], old[0, 4, 8], fluid[2][0, 4, 8] = delta, before, current
    _, troubled = smoothing.smooth(tuple(fluid), old, 1.0)
    assert troubled.sum() == 1
    assert abs(fluid[0][0, 4, 8]) + fluid[2][0, 4, 8] < 0.6 * (abs(delta) + current)
    assert np.count_nonzero(fluid[0] + fluid[2]) == 27


def test_a_survey_reports_extremes_and_nans():
    fluid = rough_fluid(17)
    survey = Survey.of_rows(smoothing.survey_rows(fluid, fluid[0], 1.0), 0)
    density = 1 + fluid[0].astype("f8")
    speed = np.linalg.norm(fluid[1:], axis=0) / density
    expected = density.min(), density.max(), speed.max(), (density * speed**2).sum()
    np.testing.assert_allclose(survey[:4], expected, rtol=1e-5)
    for index in range(4):
        broken = tuple(np.array(fluid))
        broken[index][3, 4, 5] = np.nan
        assert np.isnan(Survey.of_rows(smoothing.survey_rows(broken, fluid[0], 1.0), 0).energy)


@pytest.mark.parametrize("order", [2, 4, 6, 8])
def test_gradients_have_their_order(order):
    def error(n):
        x, y, z = phases(n)
        zero = np.zeros((n, n, n), "f4")
        (wave,) = single(np.sin(x + y - z))
        new = apply_sources((zero,) * 4, wave, zero, zero, kick_of(1.0, 2 * np.pi / n, order))
        return np.abs(np.array(new[1:]) + np.multiply.outer([1, 1, -1], np.cos(x + y - z))).max()

    assert np.log(error(8) / error(12)) / np.log(1.5) == pytest.approx(order, rel=0.06)


def test_local_stress_and_expansion_against_calculus():
    n, w = 64, 0.2
    x, y, z = phases(n)
    k, q = np.array([1, 2, -1]), np.array([-1, 1, 2])
    chi, delta = np.sin(x + 2 * y - z), 0.5 * np.cos(-x + y + 2 * z)
    tensor = -(np.outer(k, k) - np.eye(3) * (k @ k) / 3)
    force = np.multiply.outer(tensor @ k, delta * np.cos(x + 2 * y - z))
    force += np.multiply.outer(tensor @ q, -0.5 * np.sin(-x + y + 2 * z) * chi)
    zero = np.zeros((n, n, n), "f4")
    kick = kick_of(1.0, 2 * np.pi / n, local=True, w=w, expansion=0.01)
    new = apply_sources(single(delta, zero, zero, zero), zero, zero, single(chi)[0], kick)
    np.testing.assert_allclose(new[1:], -(1 + w) * force, atol=0.03 * np.abs(force).max())
    # With no total pressure, δΠ just cancels the stress's share.
    excess = 2 / 3 * (1 + w) * (k @ k) * chi
    np.testing.assert_allclose(new[0], delta + 0.01 * (w * delta - excess), atol=2e-4)


def test_a_cell_that_the_predictor_empties_keeps_a_bounded_velocity():
    delta, current = np.zeros((2, 8, 8, 8))
    delta[4] = 9
    current[3:5] = 0.1 * (1 + delta[3:5])
    # With a step of 1.11, the predictor takes all of the density at x = 3.
    fluid = single(delta, current, 0, 0)
    new = maccormack.advect(fluid, 1.11, 1.0, 0)
    assert np.abs(new[1] - fluid[1]).max() < 1


def test_kurganov_tadmor_carries_a_step_without_ringing():
    delta = np.zeros((8, 64, 8))
    delta[:, 10:30] = 4
    fluid = single(delta, 0, 1 + delta, 0)
    for _ in range(50):
        fluid = hydro.SCHEMES["kurganov_tadmor"].advect(fluid, 0.4, 1.0, 0)
    assert fluid[0].min() > -1e-5
    assert fluid[0].max() < 4 + 1e-4
    assert np.abs(fluid[0] - np.roll(delta, 20, 1)).mean() < 0.06 * delta.max()


@pytest.mark.parametrize("scheme", hydro.SCHEMES)
@pytest.mark.parametrize(("order", "local"), [(4, True), (2, True), (4, False)])
def test_a_step_does_not_depend_on_the_chunks(scheme, order, local):
    fluid, sources = rough_fluid(19), 0.02 * np.array(rough_fluid(19, 1)[:3])
    kick, results = kick_of(0.3, order=order, local=local), []
    for layout in LAYOUTS:
        grids = [[grid(array, layout) for array in arrays] for arrays in (fluid, sources)]
        kicked = values(*hydro.synchronised(*grids, kick, 1.0))
        new, survey = hydro.kick_drift(*grids, kick, hydro.Drift(0.2, 3, 1.0, scheme))
        results.append(((*kicked, *values(*new)), Survey.merge(chunk_values(survey))))
    for new, survey in results[1:]:
        np.testing.assert_allclose(new, results[0][0], atol=1e-5)
        np.testing.assert_allclose(survey, results[0][1], rtol=1e-4)
    assert results[0][1].smoothed > 10


def test_the_vacuum_test_fluid_against_particles():
    density, least, smoothed = vacuum.fluid()
    assert least > 0
    assert smoothed > 0
    assert density.max() > 3
    np.testing.assert_allclose(density, vacuum.particles(), atol=0.01, rtol=0.01)

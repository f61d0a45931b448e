"""Whole runs against linear theory and exact solutions."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from chunked import grid, runner_on
from running import QUICKSTART, assert_equal_to_rounding, simulate

from dasknu.config import load_config
from dasknu.parallel.chunks.layout import Layout
from dasknu.parallel.fourier.modes import to_modes
from dasknu.physics.gravity.short_range import ShortRange
from dasknu.physics.linear import compute_linear
from dasknu.physics.matter.lpt import Flow, displaced_lattice
from dasknu.physics.state import MATTER, Part, State
from dasknu.physics.time_steps import Integrator, Schedule, midpoint
from dasknu.physics.universe.background import H0, Background
from dasknu.plan import make_plan
from dasknu.running.build import build_model
from dasknu.running.pipeline import Pipeline

LINEAR = {
    "cosmology__A_s": 2.3e-12,
    "box_size": 384,
    "matter__particles": 48,
    "time_stepping__accuracy": 1,
    "output__particles": False,
    "output__fields": False,
}

CASES = {
    "default": {},
    "the paper's": {
        "neutrinos__closure": "linear_ratio",
        "neutrinos__start_redshift": 49,
        "time_stepping__max_subcycles": 1,
        "time_stepping__integrator": "leapfrog",
    },
    "finer fluid": {"neutrinos__grid": 60, "gravity__gradient_order": 6},
    "coarser fluid": {"neutrinos__grid": 36, "execution__chunks": [2, 1]},
}


@pytest.mark.parametrize(
    "case", [pytest.param(c, marks=[pytest.mark.slow] * ("fluid" in c)) for c in CASES]
)
def test_the_linear_limit_is_class_s(store, case):
    tree = simulate(store, **LINEAR | CASES[case])
    power = tree["power"].to_dataset()
    large = power.isel(k=0)
    np.testing.assert_allclose(large.P_cb, large.P_cb_linear, rtol=0.01)
    np.testing.assert_allclose(large.P_nu, large.P_nu_linear, rtol=0.025)
    np.testing.assert_allclose(large.P_total, large.P_total_linear, rtol=0.01)
    share = tree.attrs["densities"]["Omega_nu"] / 0.3
    today = large.sel(redshift=0)
    cross = (
        today.P_total_linear - (1 - share) ** 2 * today.P_cb_linear - share**2 * today.P_nu_linear
    )
    np.testing.assert_allclose(today.P_cb_nu, cross / (2 * share * (1 - share)), rtol=0.02)
    start = power.sel(redshift=49).isel(k=slice(11))  # Below half the Nyquist frequency.
    np.testing.assert_allclose(start.P_cb, start.P_cb_linear, rtol=0.001)
    np.testing.assert_allclose(start.P_nu, start.P_nu_linear, rtol=0.001)
    reach = CASES[case].get("neutrinos__grid", 48)
    assert power.P_nu.count("k").values.tolist() == [reach // 2 - 1] * 3
    assert power.P_cb.count("k").values.tolist() == [23] * 3


def test_velocities_are_those_of_linear_theory(store):
    """Both components' θ/δ at the longest wave, in physical units, at z = 1."""
    settings = {"output__particles": True, "output__fields": True, "output__redshifts": [1]}
    snapshot = simulate(store, **LINEAR | settings)["snapshots/0"]
    linear = compute_linear(*make_plan(load_config(QUICKSTART, ["box_size=384"])).linear)
    k, c = 2 * np.pi / 384, 299792.458

    def expected(theta, delta):
        return np.interp(k, linear.k, theta / delta) * c

    fluid, points = snapshot["neutrinos"], snapshot["particles"]
    wave = np.exp(-1j * k * fluid.y.values)[:, None]
    ratio = 1j * k * (fluid.velocity[1].values * wave).sum() / (fluid.delta.values * wave).sum()
    assert ratio == pytest.approx(
        expected(linear.theta_nu(0.5, 0), linear.delta_nu(0.5, 0)), rel=0.02
    )
    wave = np.exp(-1j * k * points.position.values[:, 2].astype("f8"))
    ratio = 1j * k * (points.velocity.values[:, 2] * wave).sum() / wave.sum()
    assert ratio == pytest.approx(expected(linear.theta_cb(0.5), linear.delta_cb(0.5)), rel=0.01)
    # 2.775e11 M☉ h²/Mpc³ is the critical density.
    assert points.attrs["mass"] == pytest.approx(2.775e11 * 0.29343 * 8**3, rel=1e-3)


@pytest.mark.parametrize("chunks", [pytest.param([2, 2], marks=pytest.mark.slow), [3, 2]])
def test_chunks_do_not_change_the_fields(store, straight, chunks):
    assert_equal_to_rounding(simulate(store, execution__chunks=chunks), straight)


@pytest.mark.slow
def test_sub_cycles_give_what_global_steps_give(tmp_path):
    settings = {"matter__particles": 32, "box_size": 64, "time_stepping__accuracy": 1}
    cycled = simulate(tmp_path / "a.zarr", **settings)
    whole = simulate(tmp_path / "b.zarr", time_stepping__max_subcycles=1, **settings)
    assert cycled["steps"].fluid_steps.max() > 3
    assert whole["steps"].fluid_steps.max() == 1
    assert "sound" in whole["steps"].limiter.values
    np.testing.assert_allclose(cycled["power"].P_nu[:, :8], whole["power"].P_nu[:, :8], rtol=0.01)


def einstein_de_sitter():
    a = np.geomspace(1e-4, 1, 400)
    return Background(a, H0 / np.sqrt(a), 0.0, 1.0)


def pancake_errors(cluster, n):
    """Of displacement and momentum, as rms shares of their amplitudes.

    A plane wave follows x = q − a A sin(kq)/k exactly, until shells cross at a = 1/A.
    """
    box, amplitude, a, layout = 256.0, 0.6, 0.02, Layout(2, 1)
    config = load_config(QUICKSTART, [f"matter.particles={n}"])
    plan = replace(make_plan(config), neutrinos=())
    model = build_model(plan, compute_linear(*plan.linear), layout)
    universe = type("Universe", (), {"background": einstein_de_sitter()})
    model = replace(
        model,
        setting=replace(model.setting, linear=universe),
        matter=replace(model.matter, short_range=ShortRange(Integrator(universe.background))),
        schedule=Schedule(4.0, 0.5),
        linear_sources=False,
    )
    k = 2 * np.pi / box
    wave = np.cos(2 * np.pi * np.arange(n) / n)[:, None, None] * np.ones((n, n, n))
    squeeze = to_modes(grid(-amplitude * wave, layout), box)
    particles = displaced_lattice(
        Flow(squeeze * a), Flow(squeeze * (H0 * a**1.5)), model.matter.mesh
    )
    pipeline = Pipeline(model, runner_on(cluster, layout), lambda row: None)
    pipeline.adopt(State(a, 0, {MATTER: Part({"particles": particles}, {"a_kick": a})}))
    while pipeline.state.a < 1:
        pipeline.step(1.0)

    matter = pipeline.settle().parts[MATTER]
    result = matter.fields["particles"].compute()
    q = (result["id"] // n**2 + 0.5) * box / n
    exact = -amplitude * np.sin(k * q) / k
    momentum = H0 * matter.scalars["a_kick"] ** 1.5
    assert np.abs(result[["py", "pz"]]).max(axis=None) < 1e-4 * momentum / k
    found = result["x"] * (box / 2**32) - q, result["px"] / momentum
    return np.array([np.std(each - exact) for each in found]) * k / amplitude


@pytest.mark.slow
def test_a_zeldovich_pancake(two_workers):
    coarse, fine = pancake_errors(two_workers, 24), pancake_errors(two_workers, 96)
    assert (fine < 0.02).all()
    assert (fine < coarse / 2.5).all()


def growth_error(growth_exact, steps):
    """Of one linear mode, stepped from a = 0.02 to 1 by the particles' factors."""
    integrator = Integrator(einstein_de_sitter(), growth_exact)
    x, p, a_kick = 0.02, H0 * 0.02**1.5, 0.02
    times = np.geomspace(0.02, 1, steps + 1)
    for a, a_next in pairwise(times):
        p += integrator.kick(a_kick, midpoint(a, a_next), a) * 1.5 * H0**2 * x / a
        x, a_kick = x + integrator.drift(a, a_next) * p, midpoint(a, a_next)
    return abs(x - 1)


def test_growth_is_exact_in_two_steps_and_plain_leapfrog_is_of_second_order():
    assert growth_error(True, 2) < 1e-6
    assert growth_error(False, 20) / growth_error(False, 40) == pytest.approx(4, rel=0.03)


def test_the_schedule_hits_its_stop_with_even_steps_and_scales_with_accuracy():
    def ticks(accuracy):
        schedule, times = Schedule(4.0, accuracy), [0.02]
        while times[-1] < 0.7:
            times.append(schedule.step(times[-1], 0.7).a)
        assert times[-1] == 0.7
        return np.diff([schedule.clock(a) for a in times])

    np.testing.assert_allclose(ticks(1), ticks(1)[0], rtol=1e-9)
    assert 0.9 < ticks(1)[0] <= 1
    assert len(ticks(4)) == pytest.approx(4 * len(ticks(1)), abs=3)

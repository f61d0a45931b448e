"""Individual time steps on a halo in equilibrium, whose orbits NumPy follows too."""

from dataclasses import replace

import numpy as np
import pytest
from chunked import particles
from running import QUICKSTART, assert_identical, attempt, simulate

from dasknu.config import load_config
from dasknu.parallel.chunks.blocks import blocks_of, map_chunks
from dasknu.parallel.chunks.layout import Layout
from dasknu.parallel.clusters.in_process import InProcessRunner
from dasknu.physics.gravity.pairs.groups import SIZE
from dasknu.physics.gravity.pairs.individual_steps import Clock
from dasknu.physics.state import REPORT, Part
from dasknu.physics.universe.background import H0
from dasknu.plan import make_plan

BOX, SIDE, COUNT, SCALE = 16.0, 16, 600, 0.2
"""The halo's particles and its Plummer radius, in Mpc/h. The force reaches 2.25 Mpc/h."""


def matter(layout, *more):
    settings = [f"box_size={BOX}", f"matter.particles={SIDE}", "gravity.method=p3m", *more]
    return make_plan(load_config(QUICKSTART, settings)).matter.build(layout)


def strength(force):
    """Gm, in Mpc/h."""
    return 1.5 * H0**2 * force.integrator.background.Omega_cb * BOX**3 / (4 * np.pi * SIDE**3)


def halo(force, count=COUNT):
    """Positions (Mpc/h) and momenta at a = 1: a Plummer sphere on a chunk's edge, and a field."""
    rng = np.random.default_rng(1)
    r = SCALE / np.sqrt(rng.uniform(0.01, 0.9, count) ** (-2 / 3) - 1)
    directions = rng.normal(size=(count, 3))
    x = BOX / 2 + r[:, None] * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    p = (
        rng.normal(size=(count, 3))
        * np.sqrt(strength(force) * count / 6 / np.hypot(r, SCALE))[:, None]
    )
    return np.vstack([x, BOX * rng.random((200, 3))]), np.vstack([p, np.zeros((200, 3))])


def stepped(layout, times, *more, count=COUNT):
    """By the pairs alone: the positions, momenta and scalars at the last of `times`."""
    cold, runner = matter(layout, *more), InProcessRunner(layout)
    force, (x, p) = cold.short_range, halo(cold.short_range, count)
    part = Part({"particles": particles(x / BOX, cold.mesh.n, layout, p * times[0] ** 0.5)})
    # A step of no length finds the forces that set the next one.
    for a, a_next in zip([times[0] * (1 - 1e-9), *times], times, strict=False):
        part = part.updated({REPORT: map_chunks("test", float, layout=layout)})
        part = force.advance(part, a, a, a_next)
        held = runner.submit(part.fields)
        part = force.digest(replace(part, fields=held), runner.fetch(held[REPORT]))
    last = force.synchronised(part.updated(a_kick=times[-1]), part.fields["particles"], times[-1])
    rows = np.vstack([each.to_numpy("f8") for each in runner.compute(blocks_of(last))])
    rows = rows[rows[:, 6].argsort()]
    return rows[:, :3] * BOX / 2**32, rows[:, 3:6], part.scalars


def by_numpy(a0, a1, steps):
    """Leapfrog in conformal time, with a Plummer softening."""
    force = matter(Layout(), "gravity.kernel=plummer").short_range
    (x, p), background, radius = halo(force), force.integrator.background, force.radius
    p = p * a0**0.5
    taus = np.linspace(background.tau(a0), background.tau(a1), 2 * steps + 1)
    for a in background.a_of_tau(taus[1::2]):
        x = x + p * (taus[1] - taus[0]) / a
        d = (x - x[:, None] + BOX / 2) % BOX - BOX / 2
        s = np.einsum("ijk,ijk->ij", d, d) / radius**2
        pull = (s + (force.softening.length / radius) ** 2) ** -1.5 - (35 - 42 * s + 15 * s**2) / 8
        kick = strength(force) * 2 * (taus[1] - taus[0]) / radius**3
        p = p + kick * np.einsum("ij,ijk->ik", np.maximum(pull, 0), d)
        x = x + p * (taus[1] - taus[0]) / a
    return x, p


def test_the_orbits_converge_to_those_of_a_plain_leapfrog():
    times, errors = np.geomspace(0.98, 1, 3), []
    _, expected = by_numpy(times[0], times[-1], 40)
    change = np.linalg.norm(expected - halo(matter(Layout()).short_range)[1], axis=1)[:COUNT]
    for accuracy in 1, 4:
        settings = "gravity.kernel=plummer", f"time_stepping.accuracy={accuracy}"
        _, p, _ = stepped(Layout(), times, *settings)
        errors.append(np.median(np.linalg.norm(p - expected, axis=1)[:COUNT] / change))
    assert errors[1] < errors[0] / 4 < 0.05 / 4


def test_momentum_is_conserved_and_the_chunks_change_only_the_rounding():
    times, start = np.geomspace(0.96, 1, 3), halo(matter(Layout()).short_range)[1] * 0.96**0.5
    x, p, scalars = stepped(Layout(), times)
    assert scalars["pair_steps"] >= 4
    assert np.abs((p - start).sum(axis=0)).max() < 1e-6 * np.abs(p - start).sum()
    cut_x, cut_p, _ = stepped(Layout(3, 2), times)
    assert np.abs((cut_p - start).sum(axis=0)).max() < 1e-6 * np.abs(p - start).sum()
    np.testing.assert_allclose(cut_x, x, rtol=0, atol=1e-4)
    assert scalars["imbalance"] == 1


def test_the_chunks_share_a_halo_that_two_of_them_hold():
    """They would do three times their share. Work moves by whole groups, so there are 75."""
    _, _, cut = stepped(Layout(3, 2), np.geomspace(0.96, 1, 3), count=75 * SIZE)
    assert 1 < cut["imbalance"] < 2


def test_a_halo_is_not_heated_by_steps_that_are_as_long_as_its_orbits():
    def size(x):
        return np.median(np.linalg.norm(x[:COUNT] - np.median(x[:COUNT], axis=0), axis=1))

    x, *_ = stepped(Layout(), np.geomspace(0.5, 1, 7))
    fine, *_ = stepped(Layout(), np.geomspace(0.5, 1, 49), "gravity.individual_steps=false")
    assert size(x) == pytest.approx(size(fine), rel=0.1)


@pytest.mark.parametrize(("lowest", "top"), [(0, 0), (0, 1), (1, 2), (1, 5)])
def test_each_rung_drifts_from_one_of_its_kicks_to_the_next(lowest, top):
    clock = Clock(lowest, top)
    for rung in range(lowest, top + 1):
        kicks = [(tick, half) for tick, half, own in clock.kicks() if own == rung]
        assert [tick - half for tick, half in kicks] == list(range(0, clock.ticks, 2 * kicks[0][1]))
        ticks = [0, *(tick for tick, _, own in clock.kicks() if own <= rung)]
        assert [clock.next_kicks(tick)[rung] for tick in ticks] == [*ticks[1:], clock.ticks]


@pytest.mark.slow
def test_a_run_on_moving_regions_resumes_bit_for_bit(tmp_path):
    settings = {"matter__particles": 12, "box_size": 12, "cosmology__sum_m_nu": 0}
    settings |= {"gravity__method": "p3m", "execution__chunks": [2, 2], "output__redshifts": [3, 2]}
    tree = simulate(tmp_path / "run.zarr", **settings)
    assert tree["steps"].pair_steps[-1] > 2
    assert np.isnan(tree["steps"].imbalance[0])
    assert 1 < tree["steps"].imbalance[-1] < 1.4
    assert attempt(tmp_path / "again.zarr", **settings | {"output__redshifts": [3]}) == 0
    assert_identical(simulate(tmp_path / "again.zarr", "--resume", **settings), tree)


def test_the_default_neutrino_grid_is_no_finer_than_the_particles_and_p_total_goes_on(tmp_path):
    settings = {"matter__particles": 12, "box_size": 96, "gravity__method": "p3m"}
    settings |= {"output__redshifts": [3], "neutrinos__method": "linear_response"}
    default = simulate(tmp_path / "run.zarr", **settings)
    finer = simulate(tmp_path / "finer.zarr", **settings, neutrinos__grid=24)["power"]
    assert default.attrs["config"]["neutrinos"]["grid"] == 12
    assert default["power"].P_nu[0, 5:].isnull().all()
    ratios = [each.P_total / each.P_cb for each in (default["power"], finer)]
    np.testing.assert_allclose(*ratios, rtol=3e-4)

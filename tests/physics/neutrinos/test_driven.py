"""Each method alone in given fields, against CLASS and Gilbert's solution of Vlasov's equation."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from chunked import grid
from running import QUICKSTART
from scipy.integrate import cumulative_trapezoid

from dasknu.config import load_config
from dasknu.parallel.chunks.blocks import blocks_of
from dasknu.parallel.chunks.layout import Layout
from dasknu.parallel.clusters.in_process import InProcessRunner
from dasknu.parallel.fourier.modes import Table, to_grids, to_modes
from dasknu.physics.fields.spectra import cross_power
from dasknu.physics.linear import compute_linear
from dasknu.physics.neutrinos.fluid.closure import Source
from dasknu.physics.neutrinos.method import Moment
from dasknu.physics.state import REPORT, Part
from dasknu.plan import make_plan
from dasknu.running.build import build_model

BOX, N = 128, 16
K = 2 * np.pi / BOX
WAVE = np.cos(2 * np.pi * np.arange(N) / N)[:, None, None] * np.ones((N, N, N))
RUNNER = InProcessRunner(Layout())


def method_of(*settings):
    plan = make_plan(
        load_config(QUICKSTART, [f"box_size={BOX}", f"matter.particles={N}", *settings])
    )
    (method,) = build_model(plan, compute_linear(*plan.linear), Layout()).neutrinos.values()
    return method


def wave(amplitude):
    return to_modes(grid(amplitude * WAVE, Layout()), BOX)


def amplitude_of(field):
    (cells,) = RUNNER.compute(blocks_of(*to_grids(field)))
    return 2 * np.mean(cells * WAVE)


def response(field, reference):
    """In each shell, how many times the `reference` the field holds."""
    (cross,), (own,) = (RUNNER.compute(cross_power(each, reference)) for each in (field, reference))
    return cross / own


def gilbert(method, potential, a_first, a):
    """δ at `a` of slow neutrinos that were unperturbed at `a_first`."""
    past, q = np.geomspace(a, a_first, 600), np.linspace(1e-6, 25, 400)
    elapsed = cumulative_trapezoid(
        1 / (past * method.setting.background.hubble(past)), -np.log(past), initial=0
    )
    phases = K * method.mean.temperature / method.mean.mass * np.outer(elapsed, q)
    coherent = np.average(np.sinc(phases / np.pi), 1, q**2 / (np.exp(q) + 1))
    return -(K**2) * np.trapezoid(past**2 * potential(past) * elapsed * coherent, elapsed)


def settled(method, part):
    """Computed, with its report taken in."""
    held = RUNNER.submit(part.fields)
    reports = held.pop(REPORT, None)
    part = replace(part, fields=held)
    return part if reports is None else method.digest(part, RUNNER.fetch(reports))


def moment(method, part, a, matter, potential):
    return Moment(a, matter, method.contrast(part, a, matter), potential)


def driven(method, part, potential, times):
    """The part at each of `times` but the first."""
    part = settled(method, part)
    for a, a_next in pairwise(times):
        now = moment(method, part, a, wave(0.0), wave(potential(a)))
        yield (part := settled(method, method.advance(part, now, a_next)))


def rising(a_first, folds):
    """A potential that goes smoothly from zero to its depth in so many e-folds."""
    return lambda a: -1e-6 * np.sin(np.pi / 2 * np.minimum(np.log(a / a_first) / folds, 1)) ** 2


def test_landau_damping_ends_the_sound_wave_that_a_sudden_potential_starts():
    """An undamped fluid overshoots by a fifth, and rings about the solution."""
    method, times = method_of("neutrinos.start_redshift=19"), np.geomspace(0.05, 0.13, 13).tolist()
    potential, at_rest = rising(0.05, 0.3), method.switch(Part(), 0.05, wave(0.0))
    found = [
        amplitude_of(method.contrast(part, a, wave(0.0))) / gilbert(method, potential, 0.05, a)
        for a, part in zip(times[1:], driven(method, at_rest, potential, times), strict=True)
    ]
    # From the first step after the potential has risen.
    np.testing.assert_allclose(found[4:], 1, atol=0.1)


def test_particles_need_no_short_steps_to_follow_a_potential():
    """Kicks at these intervals alone leave their density a tenth too low."""
    method, potential = method_of("neutrinos.method=particles"), rising(0.02, np.log(6))
    times = np.geomspace(0.02, 0.12, 7).tolist()
    *_, part = driven(method, method.perturbed(0.02, wave(0.0)), potential, times)
    a = times[-1]
    seen = method.view(part, moment(method, part, a, wave(0.0), wave(potential(a))))
    exact = gilbert(method, potential, 0.02, a)
    assert amplitude_of(seen.contrast) == pytest.approx(exact, rel=0.04)


def test_the_split_species_starts_with_class_s_density_and_velocity():
    method, a = method_of(), 0.3
    linear, matter = method.setting.linear, wave(1e-3)
    delta, theta = (
        1e-3 * np.interp(K, linear.k, each(a, 0) / linear.delta_cb(a))
        for each in (linear.delta_nu, linear.theta_nu)
    )
    part = settled(method, method.switch(Part(), a, matter))
    now = moment(method, part, a, matter, wave(0.0))
    seen = method.view(part, now)
    divergence = to_modes(seen.velocity[0], BOX).derivative(0)
    found = [amplitude_of(each) for each in (now.own, seen.contrast, divergence)]
    np.testing.assert_allclose(found, [delta, delta, theta], rtol=0.005)


def test_heated_particles_start_with_class_s_density():
    method = method_of("neutrinos.method=particles", "neutrinos.resolve_momenta=false")
    setting, a = method.setting, method.setting.a_initial
    found = method.contrast(method.switch(Part(), a, wave(0.0)), a, wave(0.0))
    linear = setting.realised(N, setting.linear.delta_nu(a, 0))
    assert response(found, linear)[0] == pytest.approx(1, abs=0.05)


def test_twice_the_linear_matter_draws_twice_class_s_neutrinos():
    """By linear response, once they have forgotten the start."""
    method, part = method_of("neutrinos.method=linear_response"), Part()
    setting, times = method.setting, np.geomspace(0.02, 0.4, 7).tolist()

    def matter(a):
        return setting.realised(N, 2 * setting.linear.delta_cb(a))

    for a, a_next in pairwise(times):
        now = Moment(a, matter(a), wave(0.0), wave(0.0))
        part = settled(method, method.advance(part, now, a_next))
    linear = setting.realised(N, setting.linear.delta_nu(0.4, 0))
    np.testing.assert_allclose(response(method.contrast(part, 0.4, matter(0.4)), linear), 2, 0.01)


def test_the_closure_linear_power_keeps_class_s_pressure_under_thrice_the_density():
    method, a = method_of("neutrinos.closure=linear_power"), 0.5
    setting, linear = method.setting, method.setting.linear
    matter = setting.realised(N, 3 * linear.delta_cb(a))
    part = settled(method, method.switch(Part(), a, matter))
    source = Source(a, part.fields["delta"], method.contrast(part, a, matter))
    found, _ = method.closure.fields(setting, 0, source, Table(*np.array(part.scalars["boost"])))
    _, _, pressure, stress = linear.moments(a, 0)
    expected = setting.realised(N, pressure - (1 + method.mean.w(a)) * stress)
    np.testing.assert_allclose(response(found, expected), 1, rtol=0.01)

"""The default closure and the particles that judge it."""

import numpy as np
import pytest
from chunked import runner_on
from running import QUICKSTART, simulate

from dasknu.config import load_config
from dasknu.parallel.chunks.layout import Layout
from dasknu.physics.fields.spectra import shell_averages
from dasknu.physics.linear import compute_linear
from dasknu.physics.neutrinos.fluid.polytrope import polytrope
from dasknu.physics.neutrinos.kinetic.fit import Comparison, fitted
from dasknu.physics.state import MATTER
from dasknu.plan import make_plan
from dasknu.running.build import build_model
from dasknu.running.pipeline import Pipeline

QUICK = {"output__particles": False, "time_stepping__accuracy": 1, "matter__particles": 32}


def sums_of(factor, noise, n=128, box=100.0):
    """Of one chunk, for a sample that is `factor` times the guess, plus `noise` times its power."""
    shells = shell_averages(n, box, {})
    k, modes = shells["k"], shells["modes"]
    ratio = factor(k) + np.random.default_rng(2).normal(size=len(k)) * np.sqrt(noise(k) / modes)
    return [[Comparison(modes, modes * ratio, modes * (ratio**2 + noise(k)))]], k


def test_the_fit_finds_a_smooth_factor_under_noise_that_dwarfs_the_signal():
    def factor(k):
        return 1 + 0.6 * k / (k + 1)

    sums, k = sums_of(factor, lambda k: 10 * (k / 2) ** 4)
    ((chunk,),) = sums
    assert np.abs(chunk.cross / chunk.guess / factor(k) - 1)[:32].max() > 0.03
    np.testing.assert_allclose(fitted(sums, 128, 100.0)(k[:32]), factor(k[:32]), rtol=0.015)


def test_the_fit_keeps_linear_theory_where_there_is_only_noise():
    sums, k = sums_of(np.ones_like, lambda k: np.full_like(k, 1e9))
    np.testing.assert_allclose(fitted(sums, 128, 100.0)(k), 1, atol=0.05)
    np.testing.assert_array_equal(fitted(np.zeros((1, 1, 3, 63)), 128, 100.0)(k), 1)


@pytest.fixture(scope="module")
def early(tmp_path_factory):
    """Linear particles soon after their start, with and without their momenta resolved."""
    settings = QUICK | {"cosmology__A_s": 2.3e-12, "box_size": 512, "output__redshifts": [24]}
    settings |= {"cosmology__sum_m_nu": 0.15, "neutrinos__method": "particles"}
    settings |= {"time_stepping__accuracy": 3, "output__fields": False}
    folder = tmp_path_factory.mktemp("early")
    trees = (
        simulate(folder / f"{flag}.zarr", neutrinos__resolve_momenta=flag, **settings)
        for flag in (True, False)
    )
    return [tree["power"].to_dataset().sel(redshift=24) for tree in trees]


@pytest.mark.slow
def test_particles_start_as_class_has_them(early):
    resolved, heated = ((each.P_nu / each.P_nu_linear)[:3] for each in early)
    np.testing.assert_allclose(resolved, 1, atol=0.035)
    assert heated[0] < 0.93


@pytest.mark.slow
def test_linear_theory_takes_most_of_the_particles_noise(early):
    resolved, heated = (each.P_nu_noise[4:].mean() for each in early)
    assert resolved < heated / 8
    assert (early[0].P_nu_scatter > 0).all() and early[1].P_nu_scatter.isnull().all()


@pytest.mark.slow
def test_the_fluid_has_the_particles_clusters_and_none_of_their_noise(tmp_path):
    settings = QUICK | {"cosmology__sum_m_nu": 0.6, "box_size": 64, "output__redshifts": [0]}
    sampled = {"neutrinos__method": "particles", "neutrinos__particles": 112}
    kinds = {"truth": sampled, "kinetic": {}, "isothermal": {"neutrinos__closure": "linear_ratio"}}
    trees = {k: simulate(tmp_path / f"{k}.zarr", **settings | more) for k, more in kinds.items()}
    truth, kinetic, isothermal = (each["power"].P_nu[0, :8] for each in trees.values())
    np.testing.assert_allclose(kinetic, truth, rtol=0.1)
    assert (isothermal / truth).max() > 1.3

    noisy, ours, _ = (each["snapshots/0/neutrinos"].delta.values for each in trees.values())
    assert ours.min() > -1 and abs(ours.mean()) < 1e-6
    # Cells that were chosen by the noisy field alone would be those where its noise is high.
    dense = noisy + ours > np.quantile(noisy + ours, 0.998)
    assert ours[dense].mean() == pytest.approx(noisy[dense].mean(), rel=0.1)
    # In voids, neighbouring cells differ by the noise alone.
    steps = [np.diff(each, 2, append=each[..., :2])[ours < -0.1].std() for each in (ours, noisy)]
    assert steps[0] < steps[1] / 3


@pytest.mark.slow
def test_matter_the_fluid_and_the_slow_neutrinos_keep_their_total_momentum(two_workers):
    overrides = ["matter.particles=24", "box_size=64", "cosmology.sum_m_nu=1.2"]
    plan, layout = make_plan(load_config(QUICKSTART, overrides)), Layout(2, 1)
    model = build_model(plan, compute_linear(*plan.linear), layout)
    pipeline = Pipeline(model, runner_on(two_workers, layout), lambda row: None)
    pipeline.begin()
    while pipeline.state.a < 1:
        pipeline.step(1.0)
    parts, method = pipeline.settle().parts, model.neutrinos["neutrinos0"]
    neutrinos, omega = parts["neutrinos0"].fields, model.densities(1.0)
    cold, slow = parts[MATTER].fields["particles"].compute(), neutrinos["particles"].compute()
    share, mass = method._split.fast_share(1.0), 1 + slow["excess"]
    means, sizes = [], []
    for axis in "xyz":
        fluid = neutrinos[f"j{axis}"].compute() * share * omega["neutrinos0"]
        weighted = slow[f"p{axis}"] * mass / mass.mean() * (1 - share) * omega["neutrinos0"]
        means.append([cold[f"p{axis}"].mean() * omega[MATTER], fluid.mean(), weighted.mean()])
        sizes.append(fluid.std())
    # Matter drags the neutrinos, so each has a momentum of its own.
    assert np.abs(np.sum(means, axis=1)).max() < 0.03 * np.mean(sizes)
    assert abs(neutrinos["delta"].compute().mean()) < 1e-6
    assert len(slow) == method.per_side**3


@pytest.mark.slow
@pytest.mark.parametrize("mass", [0.03, 0.3])
def test_a_low_accuracy_leaves_the_damping_stable_while_sound_is_fast(store, mass):
    settings = {"cosmology__sum_m_nu": mass, "box_size": 64, "neutrinos__start_redshift": 49}
    tree = simulate(store, time_stepping__accuracy=0.2, output__redshifts=[19], **settings)
    assert tree["steps"].least_density.min() > 0.9


@pytest.mark.slow
def test_halving_the_cell_moves_p_nu_by_under_three_per_cent(store):
    """In the same potential and with the same slow particles, up to half the Nyquist frequency."""
    settings = QUICK | {"box_size": 80, "neutrinos__particles": 64, "output__redshifts": [0]}

    def spectrum(**keys):
        return simulate(store, "--overwrite", **settings | keys)["power"].P_nu.values[0, :8]

    fine = spectrum(neutrinos__grid=64)
    assert abs(spectrum() / fine - 1).max() < 0.03
    assert (spectrum(neutrinos__sharp_force=False) / fine - 1).min() < -0.04


@pytest.mark.slow
@pytest.mark.parametrize("mass", [0.3, 1.2])
def test_the_sharpened_force_is_stable_with_the_sharpest_gradient_from_the_start(store, mass):
    settings = QUICK | {"box_size": 24, "matter__particles": 16, "cosmology__sum_m_nu": mass}
    settings |= {"gravity__gradient_order": 8, "neutrinos": {"start_redshift": 49, "particles": 16}}
    assert not simulate(store, **settings)["steps"].cells_smoothed.any()


@pytest.mark.parametrize("index", [1.0, 1.4, 2.0])
def test_the_polytrope_keeps_the_digits_of_any_contrast(index):
    delta = np.append(np.geomspace(1e-9, 1e5, 3000), -np.geomspace(1e-9, 0.999, 3000)).astype("f4")
    expected = np.expm1(index * np.log1p(delta.astype("f8"))) / index
    np.testing.assert_allclose(polytrope(delta, index), expected, rtol=4e-6)

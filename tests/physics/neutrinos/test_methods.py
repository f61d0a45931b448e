"""Every neutrino method against CLASS, against each other, and through chunks and checkpoints."""

import numpy as np
import pytest
from chunked import chunk_values
from running import assert_equal_to_rounding, assert_identical, attempt, simulate
from scipy.special import zeta

from dasknu.parallel.chunks.blocks import PerChunk, map_chunks
from dasknu.parallel.chunks.layout import Layout
from dasknu.physics.neutrinos.particles import thermal

METHODS = ["linear_grid", "linear_response", "particles", "hybrid"]
SPECTRA = {"output__particles": False, "output__fields": False, "output__redshifts": [0]}
LINEAR = SPECTRA | {
    "cosmology__A_s": 2.3e-12,
    "box_size": 384,
    "matter__particles": 32,
    "time_stepping__accuracy": 1,
}


def today(path, **settings):
    return simulate(path, **settings)["power"].to_dataset().sel(redshift=0)


@pytest.mark.parametrize(
    "settings",
    [
        *({"neutrinos__method": method} for method in METHODS),
        {"neutrinos__scheme": "kurganov_tadmor"},
        {"neutrinos__closure": "polytropic"},
        {"neutrinos__closure": "linear_power"},
        {"neutrinos__stress_weight": "local"},
        # With 0.009 eV, w is 0.3 at z = 49.
        pytest.param(
            {
                "cosmology__m_nu": [0.009],
                "neutrinos__start_redshift": 49,
                "neutrinos__grid": 16,
                "box_size": 1500,
            },
            marks=pytest.mark.slow,
        ),
        pytest.param(
            {"cosmology__m_nu": [0.009], "neutrinos__method": "particles"}, marks=pytest.mark.slow
        ),
    ],
    ids=str,
)
def test_the_linear_limit_is_class_s(store, settings):
    # With 48³, the first shell lies below a sixteenth of the Nyquist frequency.
    sizes = {"matter__particles": 48, "neutrinos__grid": 32}
    large = today(store, **LINEAR | sizes | settings).isel(k=0)
    np.testing.assert_allclose(large.P_nu, large.P_nu_linear, rtol=0.03)
    np.testing.assert_allclose(large.P_cb, large.P_cb_linear, rtol=0.01)


@pytest.mark.parametrize("method", ["particles", "hybrid"])
@pytest.mark.slow
def test_flows_faster_than_the_thermal_speed_leave_weighted_particles_sound(store, method):
    settings = {"cosmology__sum_m_nu": 1.2, "box_size": 512, "matter__particles": 32}
    settings |= {"neutrinos__method": method, "neutrinos__particles": 96, "output__fields": True}
    tree = simulate(store, **SPECTRA | settings)
    power = tree["power"].to_dataset().sel(redshift=0)
    assert float(power.P_nu_noise[5:].mean()) < (512 / 96) ** 3
    large = power.isel(k=0)
    response = large.P_cb_nu / large.P_cb / np.sqrt(large.P_nu_linear / large.P_cb_linear)
    assert float(response) == pytest.approx(1, abs=0.015)
    assert abs(float(tree["snapshots/0/neutrinos"].delta.mean())) < 1e-5


@pytest.mark.slow
def test_a_fast_fluid_is_in_n_body_gauge(store):
    settings = {"cosmology__m_nu": [0.05, 0, 0.05], "box_size": 1500, "output__redshifts": [9]}
    large = simulate(store, **LINEAR | settings)["power"].isel(k=slice(2))
    np.testing.assert_allclose(large.P_nu, large.P_nu_linear, rtol=0.015)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "mass"), [("particles", 0.3), ("fluid", 1.2)])
def test_the_response_to_matter_holds_to_half_the_nyquist_frequency(store, method, mass):
    sizes = {"box_size": 128, "matter__particles": 64, "neutrinos__grid": 32}
    settings = {"neutrinos__method": method, "cosmology__sum_m_nu": mass}
    power = today(store, **LINEAR | sizes | settings).isel(k=slice(4, 7))
    response = power.P_cb_nu / power.P_cb / np.sqrt(power.P_nu_linear / power.P_cb_linear)
    assert float(response.mean()) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(
    ("masses", "fluids"), [([0, 0.009, 0.05], 2), ([0.049, 0.05, 0], 2), ([0.05, 0, 0.05], 1)]
)
@pytest.mark.slow
def test_unequal_masses_get_a_fluid_each(store, masses, fluids):
    tree = simulate(store, **LINEAR | {"cosmology__m_nu": masses, "box_size": 1024})
    assert len(tree.attrs["neutrino_start_redshifts"]) == fluids
    large = tree["power"].to_dataset().isel(k=0, redshift=0)
    np.testing.assert_allclose(large.P_nu, large.P_nu_linear, rtol=0.03)


@pytest.mark.slow
def test_a_perfect_fluid_clusters_too_much_and_a_cut_off_damps_small_scales(tmp_path):
    settings = LINEAR | {"matter__particles": 16, "neutrinos__start_redshift": 49}
    plain = today(tmp_path / "a.zarr", **settings)
    perfect = today(tmp_path / "b.zarr", neutrinos__closure="perfect", **settings)
    assert (perfect.P_nu[:2] > 1.2 * plain.P_nu[:2]).all()
    cut = today(tmp_path / "c.zarr", neutrinos__force_cutoff=0.1, **settings)
    damping = np.exp(-2 * (plain.k / 0.1) ** 2)
    np.testing.assert_allclose((cut.P_nu / plain.P_nu)[:5], damping[:5], rtol=0.1)


@pytest.mark.slow
def test_methods_agree_once_matter_is_non_linear(tmp_path):
    settings = SPECTRA | {"matter__particles": 32, "box_size": 96, "time_stepping__accuracy": 1}

    def shells(method, **more):
        path = tmp_path / f"{method}.zarr"
        return today(path, neutrinos__method=method, **settings, **more).isel(k=slice(3, 8))

    runs = {method: shells(method) for method in ("fluid", "linear_response", "linear_grid")}
    # Fewer particles scatter by more than the tolerance in single shells.
    runs["particles"] = shells("particles", neutrinos__particles=128)
    truth = runs["particles"]
    for run in runs.values():
        np.testing.assert_allclose(run.P_cb, truth.P_cb, rtol=0.003)
    np.testing.assert_allclose(runs["fluid"].P_nu, truth.P_nu, rtol=0.12)
    assert (runs["linear_grid"].P_nu < 0.7 * truth.P_nu).all()
    assert (runs["linear_grid"].P_nu < runs["linear_response"].P_nu).all()
    assert (runs["linear_response"].P_nu < truth.P_nu).all()


@pytest.mark.slow
def test_linear_response_is_right_where_only_matter_is_non_linear(tmp_path):
    settings = SPECTRA | {"matter__particles": 32, "box_size": 96, "time_stepping__accuracy": 1}
    response, fluid = (
        today(tmp_path / f"{m}.zarr", neutrinos__method=m, cosmology__m_nu=[0.009], **settings)
        for m in ("linear_response", "fluid")
    )
    assert fluid.P_nu[7] > 2 * fluid.P_nu_linear[7]
    np.testing.assert_allclose(response.P_nu[:8], fluid.P_nu[:8], rtol=0.05)


def test_spectra_of_unweighted_particles_are_free_of_their_shot_noise(store):
    settings = {"neutrinos__method": "particles", "neutrinos__weighted": False}
    power = today(
        store, **LINEAR | settings | {"cosmology__A_s": 2.3e-9, "cosmology__sum_m_nu": 0.3}
    )
    shot, small = 384**3 / 64**3, power.isel(k=slice(9, None))
    assert float(small.P_nu_noise.mean()) == pytest.approx(shot, rel=0.1)
    assert abs(small.P_nu.mean()) < 0.1 * shot
    linear = np.sqrt(power.P_cb_linear * power.P_nu_linear)
    np.testing.assert_allclose(power.P_cb_nu[:3].sum(), linear[:3].sum(), rtol=0.1)


def test_momenta_follow_fermi_and_dirac_on_any_chunks():
    def drawn(layout):
        boxes = PerChunk(layout.real(40))
        frames = chunk_values(
            map_chunks(
                "test", thermal.draw, boxes, 40, 1, 0, 2.0, thermal.Population(), layout=layout
            )
        )
        return np.concatenate([frame.to_numpy() for frame in frames])

    whole, pieces = drawn(Layout()), drawn(Layout(3, 2))
    np.testing.assert_array_equal(pieces[pieces[:, 6].argsort()], whole)
    q = whole[:, 3:6] / 2
    size = np.linalg.norm(q, axis=1)
    assert size.mean() == pytest.approx(7 * np.pi**4 / (180 * zeta(3)), rel=0.01)
    assert (1 / size).mean() == pytest.approx(np.pi**2 / (18 * zeta(3)), rel=0.02)
    np.testing.assert_allclose(q.T @ q / len(q), np.eye(3) * 5 * zeta(5) / zeta(3), atol=0.1)


@pytest.mark.parametrize(
    "settings",
    [
        *({"neutrinos__method": method} for method in METHODS),
        {"neutrinos__closure": "kinetic"},
        {"neutrinos__closure": "linear_power", "neutrinos__scheme": "kurganov_tadmor"},
    ],
    ids=str,
)
@pytest.mark.slow
def test_checkpoints_and_chunks_change_nothing(tmp_path, settings):
    settings = settings | {"neutrinos__grid": 12, "time_stepping__accuracy": 0.25}
    reference = simulate(tmp_path / "whole.zarr", **settings)
    other = {"execution__chunks": [3, 2], "execution__threads": 1}
    for name, machine in ("same", {}), ("other", other):
        path = tmp_path / f"{name}.zarr"
        assert attempt(path, **settings, output__redshifts=[49, 1], **machine) == 0
        resumed = simulate(path, "--resume", **settings)
        if name == "same":
            assert_identical(resumed, reference)
        else:
            for tree in resumed, reference:
                # Noise dwarfs the early spectra of particles, and they are mostly its rounding.
                tree["power"] = tree["power"].to_dataset().isel(redshift=[2], k=slice(3))
            assert_equal_to_rounding(resumed, reference)


def test_linear_power_stays_sound_on_a_grid_finer_than_matter_s_pull(store):
    settings = {"box_size": 500, "neutrinos__grid": 32, "output__redshifts": [3]}
    spectra = [
        simulate(store, "--overwrite", neutrinos__closure=name, **settings)["power"].P_nu[0, :2]
        for name in ("linear_power", "linear_ratio")
    ]
    np.testing.assert_allclose(*spectra, rtol=0.05)

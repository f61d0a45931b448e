"""Runs from the user's own noise, and with f_NL."""

import numpy as np
import pytest
from own_inputs import START, config_of, planned, saved_noise
from running import assert_equal_to_rounding, assert_identical, attempt, opened, simulate
from snapshots import write_types

import dasknu

NOISE, F_NL, SEED = (f"initial_conditions__{key}" for key in ("noise", "f_NL", "seed"))


@pytest.mark.parametrize(
    ("n", "settings"),
    [
        (16, {"execution__chunks": [2, 2]}),
        (27, {"execution__chunks": [3, 1]}),
        (8, {"initial_conditions__fixed_amplitude": True}),
    ],
)
def test_a_run_from_its_own_noise_equals_the_run_from_the_seed(
    straight, store, capsys, n, settings
):
    dasknu.white_noise(config_of(), n).to_zarr(
        path := store.with_name("w.zarr"), consolidated=False
    )
    assert_equal_to_rounding(simulate(store, **{NOISE: str(path)} | settings), straight)
    assert "initial_conditions.noise" not in capsys.readouterr().err


@pytest.mark.slow
def test_workers_read_their_parts_for_3lpt_the_early_force_f_nl_and_the_twin(tmp_path):
    settings = {F_NL: 500, "gravity__method": "p3m", "initial_conditions__lpt_order": 3}
    settings |= {"initial_conditions__fixed_amplitude": False, "output__redshifts": [49, 3]}
    settings |= {"neutrinos__method": "linear_grid", "neutrinos__grid": 20}
    simulate(tmp_path / "a.zarr", "--massless-twin", **settings)
    noise = saved_noise(tmp_path / "w.npy", dasknu.white_noise(config_of(**settings), 24))
    settings |= {NOISE: noise, SEED: 9, "execution__workers": 2}
    simulate(tmp_path / "b.zarr", "--massless-twin", **settings)
    for end in ".zarr", "-massless.zarr":
        assert_equal_to_rounding(opened(tmp_path / f"b{end}"), opened(tmp_path / f"a{end}"))


def test_white_noise_has_unit_variance_and_is_positive_in_overdensities(straight):
    noise = dasknu.white_noise(config_of(), 16).values
    assert noise.dtype == "f4" and noise.var() == pytest.approx(1, abs=1e-3)
    for species in "matter", "neutrinos":
        delta = np.fft.fftn(straight[f"snapshots/0/{species}"].delta.values)[:3, :3, 1:3]
        assert abs(np.angle(delta / np.fft.fftn(noise)[:3, :3, 1:3])).max() < 0.1
    flipped = dasknu.white_noise(config_of(initial_conditions__invert_phases=True), 16)
    np.testing.assert_array_equal(flipped, -noise)
    for bad in 4, 16.0, "16", 10**6:
        with pytest.raises(dasknu.InputError, match="whole number from 8"):
            dasknu.white_noise(config_of(), bad)


def test_a_large_field_comes_in_equal_slabs():
    noise = dasknu.white_noise(config_of(), 1000)
    assert len(set(noise.chunks[0])) == 1 and noise.data.blocks[0].nbytes <= 2**26


@pytest.mark.parametrize("is_fixed", [None, True])
def test_amplitudes_are_kept_unless_they_are_to_be_fixed(store, is_fixed):
    field = 0.5 * np.random.default_rng(3).normal(size=(16,) * 3)
    keys = {"initial_conditions__fixed_amplitude": True} if is_fixed else {}
    tree = simulate(store, **{NOISE: saved_noise(store.with_name("w.npy"), field)} | START | keys)
    power = tree["power"].to_dataset().isel(redshift=0, k=slice(1, 4))
    own = 1 if is_fixed else dasknu.field_spectrum(field, 128).P.values[1:4] / 8**3
    np.testing.assert_allclose(power.P_cb / power.P_cb_linear, own, rtol=0.01 if is_fixed else 0.06)


def test_every_species_has_the_local_potential(tmp_path):
    """The part of each field that is odd in f_NL is its transfer function times f_NL φ²."""
    config, n = config_of(**START), np.fft.fftfreq(32, 1 / 32)
    linear = dasknu.linear_theory(config, [49]).isel(redshift=0, mass=0)
    k = 2 * np.pi / 128 * np.sqrt(n[:, None, None] ** 2 + n[:, None] ** 2 + n**2).clip(1, 12)
    is_held = np.einsum("i,j,k", *[abs(n) < 8] * 3)
    zeta = np.fft.fftn(dasknu.white_noise(config, 32).values) / (32 * 128) ** 1.5 * is_held
    zeta *= np.sqrt(np.exp(np.interp(np.log(k), np.log(linear.k), np.log(linear.primordial))))
    phi = 3 / 5 * np.fft.ifftn(zeta, norm="forward").real
    added, low = 5 / 3 * 300 * np.fft.fftn(phi**2, norm="forward"), np.s_[:3, :3, 1:3]
    plus, minus = (simulate(tmp_path / f"{f}.zarr", **{F_NL: f} | START) for f in (300, -300))

    def waves(tree):
        x = tree["snapshots/0/particles"].position.values.astype("f8") * 2 * np.pi / 128
        cold = np.exp(-1j * np.indices((3, 3, 3))[:, *low].T @ x.T).mean(axis=-1).T
        return cold, np.fft.fftn(tree["snapshots/0/neutrinos"].delta, norm="forward")[low]

    for name, more, less in zip(("delta_cb", "delta_nu"), waves(plus), waves(minus), strict=True):
        expected = (added * np.interp(np.log(k), np.log(linear.k), linear[name]))[low]
        assert np.linalg.norm((more - less) / 2 - expected) < 0.04 * np.linalg.norm(expected), name


@pytest.mark.slow
def test_the_bispectrum_changes_with_f_nl_as_the_stored_tree_level_does(store):
    """One seed scatters by several per cent."""
    keys = START | {"matter__particles": 48, "box_size": 1000, "output__particles": False}
    keys |= {"spectra__bispectrum": True, "output__fields": False}

    def measured(f_NL, seed):
        tree = simulate(store, "--overwrite", **{F_NL: f_NL, SEED: seed} | keys)
        return tree["bispectrum"].to_dataset().isel(redshift=0)

    change = sum(measured(100, seed) - measured(-100, seed) for seed in range(1, 9))
    for name in "B_cb", "B_total":
        assert (change[f"{name}_tree"] > 0).all()
        ratios = change[name] / change[f"{name}_tree"]
        assert np.average(ratios, weights=measured(0, 1).triangles) == pytest.approx(1, abs=0.05)


def test_the_power_that_a_large_f_nl_adds_is_warned_of(tmp_path, capsys):
    assert "f_NL" not in planned(capsys, **{F_NL: 300})[2]
    runs = [simulate(tmp_path / f"{f}.zarr", **{F_NL: f} | START) for f in (0, 3000, -3000)]
    stated = float(capsys.readouterr().err.split("up to about ")[1].partition("%")[0]) / 100
    plain, plus, minus = (each["power"].P_nu.values[0] for each in runs)
    assert 0.6 * stated < ((plus + minus) / 2 / plain - 1).max() < 1.1 * stated


def test_a_run_resumes_exactly_and_only_with_the_same_noise(tmp_path, store, capsys):
    field = np.random.default_rng(1).normal(size=(12,) * 3)
    keys = {NOISE: saved_noise(tmp_path / "w.npy", field), F_NL: 50}
    keys["neutrinos__method"] = "linear_grid"
    assert attempt(store, execution__max_wall_time="0.001s", **keys) == 75
    before = (store / "zarr.json").read_bytes()
    saved_noise(tmp_path / "w.npy", field[::-1])
    assert attempt(store, "--resume", **keys) == 2
    assert "w.npy, has changed since the run began" in capsys.readouterr().err
    assert (store / "zarr.json").read_bytes() == before
    saved_noise(tmp_path / "w.npy", field)
    assert_identical(simulate(store, "--resume", **keys), simulate(tmp_path / "b.zarr", **keys))


def test_a_snapshot_gives_the_default_neutrinos_its_phases_and_must_not_change(
    straight, store, capsys
):
    first = straight["snapshots/0/particles"].to_dataset().sortby("id")
    x, v = first.position.values.astype("f8"), first.velocity.values

    def written(velocities):
        types = {1: (x, velocities, first.attrs["mass"] / 1e10)}
        return str(write_types(store.with_name("ics.hdf5"), types, box=128, a=0.02))

    keys = {"initial_conditions__file": written(v), SEED: 2}
    ours = simulate(store, output__redshifts=[49], **keys)["power"].P_cb_nu[0, :3]
    np.testing.assert_allclose(ours, straight["power"].P_cb_nu[0, :3], rtol=0.01)
    written(1.01 * v)
    assert attempt(store, "--resume", **keys) == 2
    assert "initial_conditions.file" in (said := capsys.readouterr().err) and "has changed" in said


@pytest.mark.parametrize(
    "key", [{NOISE: "w.npy"}, {F_NL: 1}, {"initial_conditions__spectrum": "p"}]
)
def test_a_snapshot_takes_none_of_these_keys(key):
    with pytest.raises(dasknu.InputError, match=r"has no effect while initial_conditions.file"):
        config_of(initial_conditions__file="ics.hdf5", **key)

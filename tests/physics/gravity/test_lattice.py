"""The growth of a lattice under every kind of mesh, and how far it is said to hold."""

import numpy as np
import pytest
from running import assert_equal_to_rounding, assert_identical, attempt, results, simulate

LINEAR = {
    "cosmology__sum_m_nu": 0,
    "cosmology__A_s": 2.3e-12,
    "box_size": 1000,
    "matter__particles": 24,
    "spectra__mesh": 24,
    "output__redshifts": [3, 0],
    "output__particles": False,
    "output__fields": False,
}


def over_linear(store, **settings):
    power = simulate(store, "--overwrite", **LINEAR | settings)["power"].to_dataset()
    return power.assign(ratio=power.P_cb / power.P_cb_linear)


@pytest.mark.parametrize(
    "gravity",
    [
        {"mesh": 48},
        {"mesh": 48, "interlaced": True, "influence": "optimal"},
        {"mesh": 72},
        {"mesh": 27, "gradient_order": 2},
        {"assignment": "tsc"},
        {"method": "p3m", "mesh": 30},
        {"method": "p3m"},
        {"method": "pp"},
    ],
    ids=str,
)
def test_any_finer_mesh_follows_linear_theory_and_beats_the_plain_one(store, gravity):
    ratio = over_linear(store, gravity=gravity).ratio[:, :5]  # To half the Nyquist frequency.
    np.testing.assert_allclose(ratio[:, :3], 1, atol=0.01)
    # The plain mesh ends at 0.60, and the pairs of a lattice at 0.75.
    assert ((ratio > 0.88) & (ratio < 1.01)).all()


def test_a_coarser_mesh_that_does_not_divide_the_particles_seeds_no_structure(store, capsys):
    assert (over_linear(store, gravity__mesh=20).ratio < 1.005).all()
    assert not capsys.readouterr().err
    assert over_linear(store, gravity={"mesh": 20, "lattice_mesh": False}).ratio.max() > 10
    assert "distorts the growth" in capsys.readouterr().err


@pytest.mark.parametrize(
    "gravity",
    [{}, {"gradient_order": 2}, {"mesh": 80}, {"mesh": 20}, {"assignment": "tsc"}],
    ids=str,
)
def test_the_labels_are_where_linear_theory_is_left_by_their_tolerance(store, gravity):
    power = over_linear(store, gravity=gravity, matter__particles=40, spectra__mesh=40)
    for label, tolerance in ("k_trusted_cb", 0.05), ("k_precise_cb", 0.02):
        for ratio, limit in zip(power.ratio.values, power[label].values, strict=True):
            errors = np.maximum.accumulate(abs(ratio - 1))
            measured = np.interp(tolerance, [0, *errors], [0, *power.k])
            assert 0.5 < limit / measured < 1.15, label


PAIRS = {"method": "p3m", "mesh": 24}


@pytest.mark.slow
@pytest.mark.parametrize(
    "gravity", [{"mesh": 32}, PAIRS | {"individual_steps": False}, PAIRS], ids=str
)
def test_the_early_force_ends_alike_on_any_chunks_and_through_a_checkpoint(tmp_path, gravity):
    settings = {"box_size": 64, "gravity": gravity, "neutrinos__method": "linear_grid"}
    settings["output__redshifts"] = [3, 1.2]
    whole = simulate(tmp_path / "whole.zarr", **settings)
    if "method" in gravity:
        pair_steps = whole["steps"].pair_steps.values
        assert pair_steps[0] == 0 < pair_steps[-1]
    cut = simulate(tmp_path / "cut.zarr", execution__chunks=[3, 2], **settings)
    if gravity is PAIRS:
        # Its force and its rungs have small steps, across which rounding takes the odd close pair.
        np.testing.assert_allclose(cut["power"].P_cb, whole["power"].P_cb, rtol=1e-5)
        both = results(cut), results(whole)
        for name in "position", "velocity":
            ours, theirs = (each[f"/snapshots/1/particles/{name}"] for each in both)
            assert np.isclose(ours, theirs, rtol=1e-4, atol=1e-4 * abs(theirs).max()).mean() > 0.99
    else:
        assert_equal_to_rounding(cut, whole)
    assert attempt(tmp_path / "again.zarr", **settings | {"output__redshifts": [3]}) == 0
    assert_identical(simulate(tmp_path / "again.zarr", "--resume", **settings), whole)

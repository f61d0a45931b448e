"""The labels of accuracy against finer runs, on a seed and sizes that their table does not hold."""

import json

import numpy as np
import pytest
from running import QUICKSTART, simulate
from scipy.spatial import KDTree

from dasknu.cli import main
from dasknu.products.multipoles.figures import multipoles_trusted
from scripts.validation.accuracy.trust import shares
from scripts.validation.shared.runs import band_errors

UNIVERSE = {"box_size": 72, "cosmology__sum_m_nu": 0, "initial_conditions__seed": 7}
UNIVERSE |= {"output__redshifts": [2, 1, 0], "output__fields": False}
UNIVERSE |= {"time_stepping__accuracy": 1, "spectra": {"mesh": 54, "multipoles": True}}
P3M = {"method": "p3m"}


@pytest.fixture(scope="module")
def fine(tmp_path_factory):
    """With half as long steps, so that it lacks their errors too."""
    path = tmp_path_factory.mktemp("fine") / "run.zarr"
    keys = UNIVERSE | {"time_stepping__accuracy": 2}
    return simulate(path, matter__particles=54, gravity=P3M, haloes__find=True, **keys)


@pytest.mark.slow
def test_p3m_is_within_two_per_cent_of_a_threefold_finer_run_where_plain_p3m_is_not(store, fine):
    def worst(**gravity):
        keys = {"matter__particles": 18, "gravity": P3M | gravity}
        k, errors = band_errors(simulate(store, "--overwrite", **UNIVERSE | keys), fine)
        return abs(errors[:, k < 0.7 * np.pi * 18 / 72]).max()

    assert worst() < 0.02
    assert worst(lattice_mesh=False) > 0.12


@pytest.mark.slow
@pytest.mark.parametrize(
    ("particles", "gravity"),
    [
        (36, {}),
        (36, {"assignment": "tsc"}),
        (40, {"mesh": 20}),
        (24, {"mesh": 40}),
        (20, {"mesh": 60}),
        (24, P3M),
        (24, P3M | {"lattice_mesh": False}),
    ],
    ids=str,
)
def test_the_non_linear_labels_are_where_the_finer_run_is_left(store, fine, particles, gravity):
    tree = simulate(store, matter__particles=particles, gravity=gravity, **UNIVERSE)
    labels = ("k_trusted_cb", 0.05), ("k_precise_cb", 0.02)
    found = np.array([shares(tree, fine, *each) for each in labels])
    assert found.max() < 1.15, found

    if gravity == P3M and found.min() <= 0.4:
        pytest.xfail("The label holds, but today this box stays within 2% three times as far.")
    assert found.min() > 0.4, found


@pytest.mark.slow
def test_multipoles_hold_where_the_figures_trust_them_and_not_up_to_k_trusted(store, fine):
    tree = simulate(store, matter__particles=27, gravity=P3M, **UNIVERSE)
    ours, theirs = (each["power"].P_cb_multipoles.sel(ell=[0, 2]) for each in (tree, fine))
    errors = abs(ours - theirs.values) / theirs.sel(ell=0, drop=True).assign_coords(k=ours.k)
    assert errors.where(ours.k <= multipoles_trusted(tree)).max() < 0.05
    assert errors.where(ours.k <= tree["power"].k_trusted_cb).max() > 0.2


def mass_around(tree, inner, outer):
    """The share of all matter between two radii (Mpc/h) of today's eight heaviest haloes."""
    haloes, points = tree["snapshots/2/haloes"], tree["snapshots/2/particles"].position.values
    centres = haloes.position.values[np.argsort(haloes.M200m.values)[-8:]]
    search = KDTree(points.astype("f8") % 72, boxsize=72).query_ball_point
    inside, within = (search(centres, r, return_length=True).sum() for r in (inner, outer))
    return (within - inside) / len(points)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("particles", "gravity"),
    [(36, P3M), (36, P3M | {"softening": 0.1, "kernel": "plummer"}), (48, {"mesh": 192})],
    ids=str,
)
def test_haloes_hold_from_mass_trusted_and_their_profiles_where_resolved(
    store, fine, particles, gravity
):
    tree = simulate(
        store, matter__particles=particles, gravity=gravity, haloes__find=True, **UNIVERSE
    )
    ours, theirs = (np.sort(each["snapshots/2/haloes"].M200m)[::-1] for each in (tree, fine))
    count = (theirs >= float(tree["mass_function"].mass_trusted[-1])).sum()
    assert count >= 3
    assert np.mean(ours[:count] / theirs[:count]) == pytest.approx(1, abs=0.1)

    profiles = tree["halo_profiles"]
    radius = float(profiles.distance.where(profiles.resolved_cb).min())
    held, core = (
        mass_around(tree, *radii) / mass_around(fine, *radii)
        for radii in ((radius, 2 * radius), (0, radius / 2))
    )
    assert held == pytest.approx(1, abs=0.15)

    if gravity == P3M and core >= 0.85:
        pytest.xfail("The label holds, but individual steps keep these cores well inside it.")
    assert core < 0.85


@pytest.mark.slow
def test_neutrino_profiles_hold_where_resolved_and_not_further_in(store):
    def stack(grid):
        keys = {"box_size": 48, "matter__particles": 32, "gravity__mesh": 64, "haloes__find": True}
        keys |= {"neutrinos": {"method": "linear_response", "grid": grid}, "output__redshifts": [0]}
        profiles = simulate(store, "--overwrite", **keys)["halo_profiles"].ds.isel(redshift=0)
        return profiles.sel(mass=2e14, method="nearest").sel(radius=slice(0, 5))

    coarse, finer = stack(24), stack(64)
    errors = abs(coarse.delta_nu / finer.delta_nu - 1)
    assert errors[coarse.resolved_nu].max() < 0.1 < errors[0]


def planned(capsys, keys):
    sets = [f"--set={key}={json.dumps(value)}" for key, value in keys.items()]
    assert main(["plan", str(QUICKSTART), "--json", *sets]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize(
    ("keys", "cure"),
    [
        ({}, "gravity."),
        ({"gravity.method": "p3m"}, "matter.particles"),
        ({"gravity.method": "p3m", "gravity.lattice_mesh": False}, "gravity.lattice_mesh"),
        ({"gravity.method": "p3m", "spectra.mesh": 16}, "spectra.mesh"),
        ({"gravity.method": "p3m", "initial_conditions.lpt_order": 1}, "initial_conditions"),
        ({"gravity.method": "p3m", "time_stepping.accuracy": 0.3}, "time_stepping.accuracy"),
    ],
    ids=str,
)
def test_plan_names_the_change_that_reaches_further_and_it_does(capsys, keys, cure):
    before = planned(capsys, keys)
    further = before["further"]
    assert next(iter(further["changes"])).startswith(cure)
    index = before["redshifts"].index(further["redshift"])
    after = planned(capsys, keys | further["changes"])["k_precise_cb"][index]
    assert after == pytest.approx(further["k_precise_cb"])
    assert after > 1.2 * before["k_precise_cb"][index]

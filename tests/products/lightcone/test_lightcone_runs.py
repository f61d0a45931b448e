"""Real runs with a light cone: what it holds, what it leaves alone, and what it survives."""

import base64
import json
import shutil
import time
from urllib.request import ProxyHandler, build_opener

import healpy
import numpy as np
import psutil
import pytest
from lightcones import LIGHTCONE, stopped_at
from running import assert_identical, attempt, launch, opened, results, simulate, wait_until
from scipy.linalg import null_space

import dasknu
from dasknu.cli import main
from dasknu.products.lightcone.harmonics import angular_power, in_bands
from dasknu.running.loop import Loop

SHORT = LIGHTCONE | {"lightcone__max_redshift": 0.2, "lightcone__source_redshifts": None}


def assert_same_run(tree, reference):
    ours = {name: values for name, values in results(tree).items() if "lightcone" not in name}
    assert ours.keys() == results(reference).keys()
    for name, values in results(reference).items():
        np.testing.assert_array_equal(ours[name], values, err_msg=name)


def assert_holds_the_mean(lightcone):
    """Each box that the cone holds whole adds its exact mass, and only its rim can differ."""
    volumes = lightcone.distance_far**3 - lightcone.distance_near**3
    for name in "delta_cb", "delta_nu":
        assert abs(lightcone[name].mean("pixel", skipna=False).weighted(volumes).mean()) < 2e-3


def test_the_cone_leaves_the_run_as_it_is(lit, straight):
    assert_same_run(lit, straight)


def test_the_store_holds_even_shells_and_convergence_is_their_born_sum(lit):
    from astropy.cosmology import FlatLambdaCDM

    lightcone = lit["lightcone"].to_dataset()
    assert dict(lightcone.sizes) == {"shell": 14, "pixel": 12 * 32**2, "source_redshift": 2}
    assert all({"units", "long_name"} <= each.attrs.keys() for each in lightcone.variables.values())
    assert lightcone.distance_near[0] == 0
    assert (lightcone.distance_near[1:] == lightcone.distance_far[:-1]).all()
    assert_holds_the_mean(lightcone)

    universe = FlatLambdaCDM(100, 0.3)
    far = universe.comoving_distance(lightcone.redshift_far.values).value
    np.testing.assert_allclose(lightcone.distance_far, far, rtol=2e-4)
    z = np.linspace(0, 0.5, 20_001)
    chi = universe.comoving_distance(z).value
    shell = np.minimum(np.searchsorted(far, chi), 13)
    omega = lit.attrs["densities"]["Omega_nu"]
    matter = (0.3 - omega) * lightcone.delta_cb.values + omega * lightcone.delta_nu.values
    for source in 0.29, 0.49:
        kappa = dasknu.convergence(lit, source, 1)
        kernel = chi * np.maximum(1 - chi / np.interp(source, z, chi), 0) * (1 + z)
        exact = 1.5 / 2997.92458**2 * np.bincount(shell, kernel * np.gradient(chi)) @ matter
        # Without the neutrinos this is ten times as much.
        assert (kappa - exact).std() < 5e-4 * exact.std()


@pytest.mark.slow
def test_kappa_does_not_depend_on_the_shells_and_a_sum_of_them_states_its_error(tmp_path, caplog):
    keys = {"box_size": 512, "matter__particles": 64, "output__particles": False}
    keys |= {"lightcone__max_redshift": 0.8, "lightcone__nside": 64, "cosmology__sum_m_nu": 0}
    keys |= {"lightcone__shuffle": False}  # With it, so small a box would leave no ℓ trusted.
    thin, wide, summed = (
        simulate(
            tmp_path / f"{way}{width}.zarr",
            lightcone__shell_width=width,
            lightcone__kappa_from=way,
            **keys,
        )
        for width, way in ((25, "crossings"), (1000, "crossings"), (1000, "shells"))
    )
    exact = dasknu.convergence(wide, 0.8, 1)
    np.testing.assert_array_equal(exact, thin["lightcone"].kappa[0])
    assert exact.attrs["shell_error"] == 0 and dasknu.convergence(thin, 0.7, 1).shell_error < 0.01
    assert "sum of shells" not in caplog.text
    kappa = dasknu.convergence(summed, 0.8, 1)
    np.testing.assert_allclose(kappa, dasknu.convergence(wide, 0.8 - 1e-7, 1), atol=1e-7)
    assert "sum of shells 976 Mpc/h wide" in caplog.text
    edges = np.array([exact.ell_trusted_min, exact.ell_trusted_max + 1])
    (ratio,) = np.divide(*(in_bands(angular_power(each.values), edges) for each in (kappa, exact)))
    assert ratio < 0.95 and 1 - ratio == pytest.approx(kappa.shell_error, abs=0.05)
    assert kappa.ell_trusted_max == summed["lightcone"].ell_trusted_max < kappa.ell_trusted_min


def test_shuffled_copies_leave_no_stripe(lit):
    """On the equator the lines of sight would stay in one plane of the box."""
    kappa = lit["lightcone"].kappa[-1].values
    poles = np.concatenate([np.eye(3), np.random.default_rng(0).normal(size=(200, 3))])
    circle = [f(np.linspace(0, 2 * np.pi, 1000)) for f in (np.cos, np.sin)]
    means = np.array([kappa[healpy.vec2pix(32, *null_space([p]) @ circle)].mean() for p in poles])
    assert abs(means[:3] - means[3:].mean()).max() < 3.5 * means[3:].std()


@pytest.mark.slow
def test_pair_forces_and_chunks_carry_the_old_positions_along(tmp_path):
    keys = {
        "gravity__method": "p3m",
        "execution__chunks": [2, 1],
        "neutrinos__method": "linear_grid",
    }
    run = simulate(tmp_path / "on.zarr", **SHORT | keys)
    assert_same_run(run, simulate(tmp_path / "off.zarr", **keys))
    assert run["steps"].pair_steps[-1] > 1
    assert_holds_the_mean(run["lightcone"])


@pytest.mark.slow
@pytest.mark.parametrize("method", ["linear_grid", "linear_response", "particles", "hybrid"])
def test_every_method_puts_the_same_neutrinos_on_the_sky(store, lit, method):
    """They share their phases, and their large scales are nearly linear."""
    keys = {"neutrinos__particles": 48} if method in ("particles", "hybrid") else {}
    lightcone = simulate(store, neutrinos__method=method, **LIGHTCONE | keys)["lightcone"]
    for shell in 1, 7, 13:
        ours, fluid = lightcone.delta_nu[shell], lit["lightcone"].delta_nu[shell]
        assert np.corrcoef(ours, fluid)[0, 1] > 0.9
        assert ours.std() / fluid.std() == pytest.approx(1, abs=0.15)


@pytest.fixture(scope="module")
def halfway(tmp_path_factory):
    path = tmp_path_factory.mktemp("halfway") / "run.zarr"
    stopped_at(path, 0.2, **LIGHTCONE)
    return path


def test_a_stopped_run_shows_its_complete_shells_and_resumes_bit_for_bit(
    halfway, store, lit, capsys
):
    lightcone = opened(shutil.copytree(halfway, store))["lightcone"]
    done = lightcone.delta_cb.notnull().all("pixel").values
    assert 0 < done.sum() < len(done) and done[-done.sum() :].all() and "kappa" not in lightcone
    for name in "delta_cb", "delta_nu":
        np.testing.assert_array_equal(lightcone[name][done], lit["lightcone"][name][done])
        assert lightcone[name][~done].isnull().all()
    assert main(["info", str(store)]) == 0
    assert f"{done.sum()} of 14 shells" in capsys.readouterr().out
    assert main(["export", str(store), "--format=healpix-fits", f"--output={store}.fits"]) == 2
    assert "not complete" in capsys.readouterr().err
    assert_identical(simulate(store, "--resume", **LIGHTCONE), lit)


@pytest.mark.slow
def test_open_shells_move_to_other_chunks(store, lit):
    stopped_at(store, 0.45, execution__chunks=[2, 1], **LIGHTCONE)
    stopped_at(store, 0.2, execution__chunks=[3, 2], **LIGHTCONE)
    tree, reference = (
        simulate(store, "--resume", execution__chunks=[1, 2], **LIGHTCONE),
        lit["lightcone"],
    )
    np.testing.assert_allclose(tree["lightcone"].delta_nu, reference.delta_nu, atol=1e-5)
    # The particles agree to rounding, which takes a few of them over a pixel's edge.
    assert (tree["lightcone"].delta_cb != reference.delta_cb).mean() < 1e-3
    assert (tree["lightcone"].kappa - reference.kappa).std() < 3e-3 * reference.kappa.std()


@pytest.mark.slow
def test_shells_outlast_a_resume_before_the_first_output(tmp_path):
    keys = LIGHTCONE | {"output__redshifts": [0], "cosmology__sum_m_nu": 0, "lightcone__nside": 256}
    keys |= {"lightcone__shell_width": 500, "execution__chunks": [3, 1]}
    assert stopped_at(tmp_path / "a.zarr", 0.25, **keys).delta_cb.notnull().any()
    run = simulate(tmp_path / "a.zarr", "--resume", **keys)
    assert_identical(run, simulate(tmp_path / "b.zarr", **keys))
    assert run["lightcone"].delta_nu.isnull().all() and run["lightcone"].kappa.notnull().all()


def test_a_lost_shell_fails_the_run_and_gives_no_kappa(halfway, store, capsys):
    shutil.rmtree(shutil.copytree(halfway, store) / "lightcone/delta_cb/c/13")
    assert attempt(store, "--resume", **LIGHTCONE) == 1
    assert "is missing" in capsys.readouterr().err
    assert "kappa" not in opened(store)["lightcone"]


@pytest.mark.slow
def test_the_cone_survives_a_lost_worker_and_a_kill_bit_for_bit(tmp_path, store):
    keys = LIGHTCONE | {"execution__chunks": [2, 1], "execution__checkpoint_every": 2}
    process = launch(store, execution__workers=2, **keys)
    wait_until((store / "lightcone/delta_cb/c/13").exists, process)
    psutil.Process(process.pid).children()[0].kill()
    wait_until((store / "lightcone/delta_cb/c/4").exists, process)
    family = psutil.Process(process.pid).children()
    for each in process, *family:
        each.kill()
    assert "lost the worker" in process.communicate()[1]
    assert opened(store).attrs["status"] == "running"
    assert_identical(simulate(store, "--resume", **keys), simulate(tmp_path / "b.zarr", **keys))
    assert not list(store.rglob("*.partial"))


@pytest.mark.slow
def test_a_watched_dashboard_shows_progress_and_slices_of_the_run(store, straight, monkeypatch):
    between, shown = Loop._between_steps, []

    def watching(loop, stop):
        def status():
            with build_opener(ProxyHandler({})).open(f"{loop.page.url}.json") as response:
                return json.load(response)

        if loop.pipeline.state.a != 0.5:
            return between(loop, stop)
        assert not loop.page.is_watched and "slices" not in status()
        while not loop.page.is_watched:
            loop.page.update({})
            time.sleep(0.05)
        between(loop, stop)
        while "slices" not in (latest := status()):
            time.sleep(0.05)
        shown.append(latest)

    monkeypatch.setattr(Loop, "_between_steps", watching)
    run = simulate(store, execution__dashboard=True, execution__dashboard_port=0)
    assert_identical(run, straight)
    ((status, slices),) = [(each, each["slices"]) for each in shown]
    assert 0 < status["progress"]["done"] < 1 and slices["redshift"] == 1
    for name in "matter", "neutrinos":
        picture = slices[name]
        levels = np.frombuffer(base64.b64decode(picture["levels"]), "u1").reshape(16, 16)
        low, high = np.log1p([picture["low"], picture["high"]])
        exact = np.log1p(run[f"snapshots/1/{name}"].delta[:, :, 0])
        np.testing.assert_allclose(
            low + (high - low) * levels / 255, exact, atol=(high - low) / 400
        )

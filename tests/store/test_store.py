import json

import numpy as np
import pytest
import xarray as xr
from running import attempt, launch, opened, simulate, wait_until

from dasknu.config import config_from_dict
from dasknu.physics.gravity import motion
from dasknu.physics.neutrinos.fluid import solver
from dasknu.store import bulk

QUICK = {"output__redshifts": [49, 30]}


def test_the_layout(straight):
    attributes = straight.attrs
    assert (attributes["format_version"], attributes["status"]) == (3, "complete")
    assert attributes["gauge"] == "N-body"
    assert {"dasknu", "classy", "dask"} <= attributes["versions"].keys()
    assert config_from_dict(attributes["config"]).to_dict() == attributes["config"]
    assert attributes["config"]["neutrinos"]["grid"] == 16
    assert straight["power"].P_cb_nu.dims == ("redshift", "k")
    assert straight["power"].redshift.values.tolist() == [49, 1, 0]
    assert {0.5, 1.0} <= set(straight["steps"].a.values)
    hubble = pytest.approx((0.3 * 2**3 + 0.7) ** 0.5, rel=1e-3)
    assert straight["snapshots/1"].attrs == {"redshift": 1, "a": 0.5, "hubble": hubble}
    assert straight["snapshots/2/neutrinos"].velocity.dims == ("component", "x", "y", "z")
    for node in straight.subtree:
        for array in node.variables.values():
            assert array.attrs.keys() == {"units", "long_name"}
            assert "_FillValue" not in array.encoding


@pytest.mark.slow
def test_grids_particles_and_spectra_agree_across_many_files(store, monkeypatch):
    for name, value in {"_CUBE": 5, "_ROWS": 100, "_ROWS_PER_FILE": 1500}.items():
        monkeypatch.setattr(bulk, name, value)
    tree = simulate(store, execution__chunks=[3, 2], matter__particles=18, output__redshifts=[9])
    assert len(list((store / "snapshots/0/matter/delta/c").iterdir())) == 4
    points = tree["snapshots/0/particles"]
    assert sorted(points.id.values) == list(range(18**3))
    distance = (points.position.values[..., None] / 128 * 18 - np.arange(18) + 9) % 18 - 9
    density = np.einsum("pi,pj,pk->ijk", *np.maximum(1 - abs(distance), 0).transpose(1, 0, 2))
    np.testing.assert_allclose(tree["snapshots/0/matter"].delta, density - 1, atol=1e-5)
    modes = np.fft.fftn(tree["snapshots/0/neutrinos"].delta.values) / 18**3
    shell = np.floor(np.linalg.norm((np.indices(modes.shape) + 9) % 18 - 9, axis=0))
    expected = [128**3 * np.mean(abs(modes[shell == m]) ** 2) for m in range(1, 9)]
    np.testing.assert_allclose(tree["power"].P_nu[0], expected, rtol=1e-4)


def test_a_massless_run_has_no_neutrinos(store):
    tree = simulate(store, cosmology__sum_m_nu=0, output__particles=False)
    assert list(tree["snapshots/2"].children) == ["matter"]
    assert tree["power"].P_nu.isnull().all()
    np.testing.assert_array_equal(tree["power"].P_total, tree["power"].P_cb)
    assert not (store / "checkpoints").exists()
    # Readers that walk the folders find the same store.
    assert xr.open_datatree(store, consolidated=False).load().identical(tree)


@pytest.mark.slow
def test_a_store_is_replaced_only_on_request(store, capsys):
    first = simulate(store, **QUICK)
    assert attempt(store, **QUICK) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert attempt(store, "--overwrite", cosmology__class_parameters={"no_such_key": 1}) == 2
    assert opened(store).identical(first)
    second = simulate(store, "--overwrite", output__redshifts=[40], output__particles=False)
    assert list(second["snapshots"].children) == ["0"]
    assert not (store / "snapshots/1").exists()
    assert not (store / "snapshots/0/particles").exists()


@pytest.mark.parametrize("flag", ["--overwrite", "--resume"])
def test_other_people_s_data_is_never_touched(tmp_path, capsys, flag):
    foreign = tmp_path / "foreign.zarr"
    xr.Dataset({"v": ("x", [1, 2])}).to_zarr(foreign, consolidated=False)
    (tmp_path / "notes.txt").write_text("mine")
    before = {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}
    for path in foreign, tmp_path / "notes.txt", tmp_path:
        assert attempt(path, flag) == 2
        assert "not a dasknu store" in capsys.readouterr().err
    assert before == {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}


def test_a_newer_format_is_refused(store, capsys):
    simulate(store, output__redshifts=[49])
    root = json.loads((store / "zarr.json").read_text())
    root["attributes"]["format_version"] = 99
    (store / "zarr.json").write_text(json.dumps(root))
    assert attempt(store, "--resume") == 2
    assert "Upgrade dasknu" in capsys.readouterr().err


def test_a_nan_stops_the_run_and_keeps_what_was_written(store, straight, monkeypatch, capsys):
    healthy = motion.kick_drift

    def poisoned(particles, mesh, potential, kick, drift, *rest, **keys):
        kick = np.nan if not rest and 0 < drift < 500 else kick
        return healthy(particles, mesh, potential, kick, drift, *rest, **keys)

    monkeypatch.setattr(motion, "kick_drift", poisoned)
    assert attempt(store) == 1
    assert "NaN" in capsys.readouterr().err
    tree = opened(store)
    assert tree.attrs["status"] == "failed"
    assert "NaN" in tree.attrs["error"]
    assert tree["snapshots/0"].identical(straight["snapshots/0"])


def test_an_unstable_fluid_stops_the_run_with_its_cause(store, monkeypatch, capsys):
    monkeypatch.setattr(solver, "COURANT", 50)
    assert attempt(store, box_size=32, time_stepping__accuracy=1) == 1
    assert "in the neutrino fluid at z = " in capsys.readouterr().err
    assert opened(store).attrs["status"] == "failed"


@pytest.mark.slow
def test_a_running_store_can_be_read_and_not_taken(store, straight, capsys):
    redshifts = [49, *np.linspace(30, 0, 31)]
    process = launch(store, output__redshifts=redshifts)
    wait_until((store / "snapshots/1").exists, process)
    assert attempt(store, "--overwrite") == 2
    assert "in use by another run" in capsys.readouterr().err
    seen = []
    while len(seen) < 3:
        seen.append(opened(store))
    process.kill()
    process.communicate()
    assert seen[0].attrs["status"] == "running"
    for tree in *seen, opened(store):
        assert tree["power"].sizes["redshift"] == len(tree["snapshots"].children)
        for each in tree["snapshots"].children.values():
            assert len(np.unique(each["particles"].id)) == 16**3
            assert each["matter"].delta.all()

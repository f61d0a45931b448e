"""Haloes on the light cone of real runs, and catalogues as tables and files."""

import json
import shutil

import healpy
import numpy as np
import pandas as pd
import pyarrow.parquet
import pytest
from astropy.cosmology import FlatLambdaCDM
from astropy.table import Table
from lightcones import in_the_box, stopped_at
from running import arguments, assert_identical, attempt, opened, simulate
from scipy.spatial import KDTree

import dasknu
from dasknu.cli import main
from dasknu.physics.lightcone.copies import Tiling

KEYS = {"lightcone__max_redshift": 0.15, "lightcone__nside": 8, "lightcone__shell_width": 100}
KEYS |= {"lightcone__haloes": True, "haloes__linking_length": 0.5, "haloes__min_particles": 3}
KEYS |= {"time_stepping__accuracy": 0.8, "output__redshifts": [0.1, 0], "haloes__find": True}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    simulate(path := tmp_path_factory.mktemp("cone") / "run.zarr", **KEYS)
    return path


@pytest.fixture(scope="module")
def run(path):
    return opened(path)


@pytest.fixture(scope="module")
def cone(path):
    return dasknu.halo_table(path, "lightcone").compute()


def test_angles_and_redshifts_are_those_of_the_positions_and_velocities(run, cone):
    places, speeds = (cone[names].values for names in (["x", "y", "z"], ["vx", "vy", "vz"]))
    reach = FlatLambdaCDM(100, 0.3).comoving_distance(cone.redshift.values).value
    unit = healpy.ang2vec(cone.ra.values, cone.dec.values, lonlat=True)
    np.testing.assert_allclose(places, unit * reach[:, None], atol=0.05)
    doppler = (1 + cone.redshift_observed) / (1 + cone.redshift) - 1
    np.testing.assert_allclose(299_792.458 * doppler, (speeds * unit).sum(axis=1), atol=0.01)
    assert 0.149 < cone.redshift.max() <= 0.15 and 0 <= cone.ra.min() < cone.ra.max() < 360
    assert abs(cone.redshift - cone.redshift_found).max() < 0.08
    group = run["lightcone/haloes"].to_dataset(inherit=False)
    assert all({"units", "long_name"} <= each.attrs.keys() for each in group.variables.values())


@pytest.mark.parametrize("z", [0.1, 0])
def test_haloes_found_at_an_output_are_that_output_s(path, cone, z):
    ours = cone[np.isclose(cone.redshift_found, z)]
    theirs = dasknu.halo_table(path, z).compute().set_index("id").loc[ours["id"]]
    assert len(ours) > 30
    for name in theirs.columns.difference(["x", "y", "z", "vx", "vy", "vz", "neutrino_mass"]):
        np.testing.assert_array_equal(ours[name], theirs[name], err_msg=name)
    np.testing.assert_allclose(
        ours.neutrino_mass, theirs.neutrino_mass, 0.1, 0.01 * theirs.neutrino_mass.max()
    )
    places = in_the_box(ours[["x", "y", "z"]].values.astype("f8") / 128, Tiling((0.5,) * 3, 1))
    moved = abs((places - theirs[["x", "y", "z"]].values / 128 + 0.5) % 1 - 0.5).max(axis=1)
    # A few have just left their copy's cube.
    assert (128 * moved < 0.5).mean() > 0.99


def test_haloes_lie_in_the_maps_dense_pixels_and_are_listed_once(run, cone):
    sky = run["lightcone"]
    shell = np.searchsorted(sky.redshift_far, cone.redshift)
    delta = sky.delta_cb.values[shell, healpy.ang2pix(8, cone.ra, cone.dec, lonlat=True)]
    for index in range(1, sky.sizes["shell"]):
        assert delta[shell == index].mean() > 0.2 * float(sky.delta_cb[index].std())
    large = cone[cone.n_particles > 10]
    assert len(KDTree(large[["x", "y", "z"]]).query_pairs(2)) < 2e-3 * len(large)


def test_the_plan_counts_the_searches(path, cone, capsys):
    def needs(**changes):
        words = arguments(path, **KEYS | changes)
        assert main(["plan", words[1], "--json", *words[4:]]) == 0
        return json.loads(capsys.readouterr().out)["lightcone"]

    on, off = needs(), needs(lightcone__haloes=False)
    assert on["halo_searches"] == cone.redshift_found.nunique() and not off["halo_searches"]
    assert 0.2 < on["haloes"] / len(cone) < 5
    assert on["output_bytes"] - off["output_bytes"] > 150 * on["haloes"]
    assert on["memory_bytes"] > off["memory_bytes"]
    assert main(["info", str(path)]) == 0
    assert f"{len(cone):,} haloes" in capsys.readouterr().out


@pytest.mark.slow
def test_the_searches_leave_the_run_as_it_is_and_need_no_outputs(tmp_path, cone):
    keys = KEYS | {"haloes__find": False, "output__redshifts": [0]}
    on = simulate(tmp_path / "on.zarr", **keys)
    off = simulate(tmp_path / "off.zarr", **{k: v for k, v in keys.items() if "haloes" not in k})
    assert on["lightcone/haloes"].sizes["halo"] == pytest.approx(len(cone), rel=0.05)
    del on["lightcone"]["haloes"]
    assert_identical(on, off)


@pytest.mark.slow
def test_they_resume_bit_for_bit_even_from_an_earlier_checkpoint(tmp_path, store, run, capsys):
    begun = stopped_at(store, 0.12, **KEYS)["haloes"]
    assert 0 < begun.sizes["halo"] < run["lightcone/haloes"].sizes["halo"]
    with pytest.raises(dasknu.InputError, match="--resume"):
        dasknu.halo_table(store, "lightcone")
    shutil.copytree(store / "checkpoints", tmp_path / "earlier")
    stopped_at(store, 0.07, **KEYS)
    shutil.rmtree(store / "checkpoints")
    shutil.copytree(tmp_path / "earlier", store / "checkpoints")
    shutil.rmtree(shutil.copytree(store, tmp_path / "damaged.zarr") / "lightcone/haloes/ra/c")
    assert attempt(tmp_path / "damaged.zarr", "--resume", **KEYS) == 1
    assert "is missing or damaged" in capsys.readouterr().err
    (store / "lightcone/haloes/ra/c/99").touch()
    assert_identical(simulate(store, "--resume", **KEYS), run)
    assert not (store / "lightcone/haloes/ra/c/99").exists()


@pytest.mark.slow
def test_they_do_not_depend_on_the_chunks_or_the_workers(store, cone, two_workers):
    stopped_at(store, 0.17, execution__chunks=[3, 2], **KEYS)
    stopped_at(store, 0.12, execution__chunks=[1, 2], **KEYS)
    flags = "--resume", "--scheduler", two_workers.client.scheduler.address
    simulate(store, *flags, **KEYS)
    found = dasknu.halo_table(store, "lightcone").compute()
    pd.testing.assert_frame_equal(found, cone, rtol=1e-3, atol=0.05)


def test_a_table_is_as_that_of_find_haloes(path, run, monkeypatch):
    particles, Omega = run["snapshots/1/particles"], run.attrs["densities"]
    known = {"velocities": particles.velocity.values, "ids": particles.id.values}
    known |= {"linking_length": 0.5, "min_particles": 3, "hubble": 1}
    cold = Omega["Omega_b"] + Omega["Omega_cdm"]
    found = dasknu.find_haloes(particles.position.values, 128, cold, **known).compute()
    table = dasknu.halo_table(run).compute().assign(neutrino_mass=np.nan)
    pd.testing.assert_frame_equal(
        table, found, check_dtype=False, check_index_type=False, rtol=1e-4, atol=1e-2
    )
    whole = dasknu.halo_table(path, "lightcone")
    monkeypatch.setattr("dasknu.products.haloes.tables._ROWS", 1)
    parts = dasknu.halo_table(path, "lightcone")
    assert parts.npartitions > whole.npartitions
    pd.testing.assert_frame_equal(parts.compute(), whole.compute())


@pytest.mark.parametrize(
    ("redshift", "named"), [(0.5, "only at 0.1, 0"), ("cone", "lightcone"), (np.nan, "redshift")]
)
def test_a_table_that_is_not_there_is_refused(run, straight, lit, redshift, named):
    with pytest.raises(dasknu.InputError, match=named):
        dasknu.halo_table(run, redshift)
    for other, which, cure in (straight, 0, "haloes.find"), (lit, "lightcone", "lightcone.haloes"):
        with pytest.raises(dasknu.InputError, match=cure):
            dasknu.halo_table(other, which)


@pytest.mark.parametrize(("flag", "which"), [("--redshift=0.1", 0.1), ("--lightcone", "lightcone")])
def test_pandas_and_astropy_read_the_exports(path, tmp_path, flag, which, monkeypatch):
    monkeypatch.setattr("dasknu.products.haloes.tables._ROWS", 1)
    table = dasknu.halo_table(path, which).compute().reset_index(drop=True)
    assert main(["export", str(path), flag, f"--output={tmp_path}/h.parquet"]) == 0
    read = pd.read_parquet(tmp_path / "h.parquet")
    pd.testing.assert_frame_equal(read, table)
    assert read.attrs["box_size"] == 128 and read.attrs["mass_trusted_v_max"] > 0
    assert read.attrs.get("redshift", "lightcone") == which
    units = pyarrow.parquet.read_schema(tmp_path / "h.parquet").field("vx").metadata[b"units"]
    assert main(["export", str(path), flag, "--haloes", f"--output={tmp_path}/h.fits"]) == 0
    read = Table.read(tmp_path / "h.fits", mask_invalid=False)
    pd.testing.assert_frame_equal(read.to_pandas(), table, check_dtype=False, check_exact=True)
    assert read["vx"].unit == units.decode() and read.meta["min_particles"] == 3


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        (["--haloes", "--format=healpix-fits"], "--haloes has no effect"),
        (["--lightcone", "--format=gadget-hdf5"], "--lightcone has no effect"),
        (["--lightcone", "--redshift=0"], "--redshift has no effect"),
        (["--dialect=gadget4"], "--dialect has no effect"),
        (["--redshift=3"], "no catalogue at z = 3"),
    ],
)
def test_an_export_that_cannot_be_is_refused(path, tmp_path, flags, named, capsys):
    assert main(["export", str(path), f"--output={tmp_path}/h.parquet", *flags]) == 2
    assert named in capsys.readouterr().err and not list(tmp_path.iterdir())


def test_catalogues_with_no_haloes_are_empty_tables_and_files(store, tmp_path, cone):
    simulate(store, **KEYS | {"haloes__min_particles": 4000, "output__redshifts": [0]})
    for which, flag in (0, "--haloes"), ("lightcone", "--lightcone"):
        table = dasknu.halo_table(store, which).compute()
        assert table.empty and {"x", "Mvir", "host_id"} <= {*table} <= {*cone}
        for name, read in ("parquet", pd.read_parquet), ("fits", Table.read):
            target = tmp_path / f"{which}.{name}"
            assert main(["export", str(store), flag, "--haloes", f"--output={target}"]) == 0
            assert len(read(target)) == 0 and list(read(target).columns) == list(table)

import io
from contextlib import suppress

import h5py
import numpy as np
import pytest
from chunked import values
from hypothesis import given, settings
from hypothesis import strategies as st
from running import assert_identical, attempt, simulate
from snapshots import real_file, write_snapshot

from dasknu import InputError
from dasknu.cli import main
from dasknu.formats.snapshots.snapshot import open_snapshot
from dasknu.parallel.chunks.layout import Layout

STYLES = ["hdf5", "<1", ">1", "<2", ">2"]
# In 1e10 M☉/h, for Ω = 0.3 in 100 Mpc/h.
TOTAL_MASS = 0.3 * 27.7536627 * 100**3


def random_snapshot(stem, count=50, unit=1000, own_masses=False, wide=False, **options):
    rng = np.random.default_rng(count)
    x, v = rng.random((count, 3)) * 100, rng.normal(0, 300, (count, 3))
    ids = np.arange(count, dtype="u8" if wide else "u4") + (2**40 if wide else 1)
    mass = TOTAL_MASS / count * (rng.uniform(0.5, 1.5, count) if own_masses else 1)
    paths = write_snapshot(stem, x * unit, v, ids, box=100 * unit, a=0.25, mass=mass, **options)
    return paths, x, v, ids, mass * np.ones(count)


@settings(max_examples=30)
@given(
    style=st.sampled_from(STYLES),
    files=st.integers(1, 4),
    count=st.integers(2, 60),
    unit=st.sampled_from([1, 1000]),
    own_masses=st.booleans(),
    wide=st.booleans(),
    double=st.booleans(),
)
def test_every_layout_reads_back(tmp_path_factory, **options):
    stem = tmp_path_factory.mktemp("snapshot") / "snap"
    paths, x, v, ids, masses = random_snapshot(stem, **options)
    assert open_snapshot(paths[-1]).masses == open_snapshot(stem).masses
    snapshot = open_snapshot(stem)
    assert snapshot.box_size == pytest.approx(100)
    frame = values(snapshot.particles(8, Layout(2, 1), weighted=True)).sort_values("id")
    np.testing.assert_array_equal(frame["id"], ids)
    np.testing.assert_allclose(frame[["x", "y", "z"]] * (100 / 2**32), x, atol=1e-5)
    np.testing.assert_allclose(frame[["px", "py", "pz"]] * 299792.458 / 0.25, v * 0.5, rtol=1e-5)
    np.testing.assert_allclose(frame["weight"], masses / masses.mean(), rtol=1e-5)


@given(
    style=st.sampled_from(STYLES), share=st.floats(0, 1, exclude_max=True), which=st.integers(0, 1)
)
def test_a_truncated_file_is_an_error(tmp_path_factory, style, share, which):
    stem = tmp_path_factory.mktemp("snapshot") / "snap"
    path = random_snapshot(stem, style=style, files=2, own_masses=True)[0][which]
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(InputError, match=path.name):
        open_snapshot(stem)


@pytest.mark.parametrize("style", ["<1", ">2"])
def test_a_file_cut_between_its_records_is_an_error_or_lacks_those_blocks(tmp_path, style):
    (path,), *_ = random_snapshot(tmp_path / "snap", style=style)
    whole, lacking = path.read_bytes(), []
    for length in range(0, len(whole), 4):
        path.write_bytes(whole[:length])
        with suppress(InputError):
            lacking.append(open_snapshot(path).header.missing)
    assert lacking == [{"Velocities", "ParticleIDs"}, {"ParticleIDs"}]


@given(style=st.sampled_from(STYLES[1:]), at=st.integers(0, 290), byte=st.integers(0, 255))
def test_a_damaged_header_is_refused_or_harmless(tmp_path_factory, style, at, byte):
    (path,), *_ = random_snapshot(tmp_path_factory.mktemp("snapshot") / "snap", style=style)
    whole = path.read_bytes()
    path.write_bytes(whole[:at] + bytes([byte]) + whole[at + 1 :])
    try:
        assert open_snapshot(path).count == 50
    except InputError as error:
        assert path.name in str(error)


def test_a_missing_file_of_several_is_named(tmp_path):
    paths, *_ = random_snapshot(tmp_path / "snap", files=3)
    paths[1].unlink()
    with pytest.raises(InputError, match=r"no file .*snap\.1\.hdf5"):
        open_snapshot(paths[0])


def power_table(capsys, *words):
    capsys.readouterr()
    assert main(["power", *map(str, words)]) == 0
    text = capsys.readouterr().out
    return text, np.loadtxt(io.StringIO(text))


def test_a_real_binary_snapshot_against_pynbody(capsys):
    pynbody = pytest.importorskip("pynbody")
    path = real_file("snapshots/test_g2_snap.0")
    text, table = power_table(capsys, path)
    assert "8192 particles" in text
    theirs = pynbody.load(str(path.with_suffix("")))
    box = open_snapshot(path).header.box_size
    modes = np.indices((3, 3, 3)).reshape(3, -1).T[np.arange(27) != 13] - 1
    waves = np.exp(2j * np.pi * modes @ np.asarray(theirs["pos"], "f8").T / box)
    contrast = np.average(waves, axis=1, weights=np.asarray(theirs["mass"]))
    assert table[0, 1] == pytest.approx((box / 1000) ** 3 * np.mean(abs(contrast) ** 2), rel=1e-3)


@pytest.mark.slow
def test_real_initial_conditions_grow_as_linear_theory_says(store):
    path = real_file("snapshots/test_2lpt_sc_gadget.hdf5")
    run = {"initial_conditions__file": str(path), "initial_conditions__redshift": 50}
    run |= {"cosmology__h": 0.67742, "cosmology__Omega_m": 0.3099, "cosmology__sum_m_nu": 0}
    run |= {"box_size": 100, "matter__particles": 32, "output__redshifts": [50, 9]}
    power = simulate(store, **run)["power"].to_dataset().isel(k=slice(2))
    growth = power.isel(redshift=1) / power.isel(redshift=0)
    np.testing.assert_allclose(growth.P_cb, growth.P_cb_linear, rtol=0.06)


@pytest.fixture(scope="module")
def source(straight):
    return straight.encoding["source"]


def exported(source, target, redshift, *flags):
    assert (
        main(
            [
                "export",
                source,
                "--redshift",
                str(redshift),
                "--format",
                "gadget-hdf5",
                "--output",
                str(target),
                *flags,
            ]
        )
        == 0
    )
    return target


@pytest.mark.slow
@pytest.mark.parametrize(
    ("per_file", "dialect"), [(5000, "gadget2"), (1500, "gadget2"), (1500, "gadget4")]
)
@pytest.mark.filterwarnings("ignore")
def test_pynbody_and_yt_read_an_export_in_physical_units(
    tmp_path, straight, source, per_file, dialect
):
    import pynbody
    import yt

    exported(
        source, tmp_path / "snap.hdf5", 1, f"--particles-per-file={per_file}", "--dialect", dialect
    )
    paths = sorted(tmp_path.iterdir())
    assert len(paths) == (1 if per_file == 5000 else 3)
    with h5py.File(paths[0]) as file:
        assert set(file) == {"Header", "PartType1", "Units"}
    ours = straight["snapshots/1/particles"].to_dataset().sortby("id")

    def check(ids, kpc, km_s, suns):
        order = np.argsort(np.asarray(ids))
        np.testing.assert_allclose(np.asarray(kpc)[order], ours.position * 500 / 0.7, rtol=1e-4)
        np.testing.assert_allclose(np.asarray(km_s)[order], ours.velocity, rtol=1e-4)
        np.testing.assert_allclose(np.asarray(suns), ours.attrs["mass"] / 0.7, rtol=1e-3)

    first = pynbody.load(str(paths[0]) if len(paths) == 1 else str(tmp_path / "snap"))
    check(
        first["iord"],
        first["pos"].in_units("kpc"),
        first["vel"].in_units("km s^-1"),
        first["mass"].in_units("Msol"),
    )
    data = yt.load(str(paths[0])).all_data()
    units = {"position": "kpc", "velocity": "km/s", "mass": "Msun"}
    fields = (data["PartType1", f"particle_{name}"].to(unit) for name, unit in units.items())
    check(data["PartType1", "particle_index"], *fields)


def test_power_measures_an_export_as_the_run_did(tmp_path, straight, source, capsys):
    _, table = power_table(capsys, exported(source, tmp_path / "snap.hdf5", 0))
    np.testing.assert_allclose(table[:, 1], straight["power"].P_cb[-1], rtol=1e-4)
    assert main(["export", source, "--output", str(tmp_path / "snap.hdf5")]) == 2
    assert main(["export", source, "--redshift", "3", "--output", str(tmp_path / "new.hdf5")]) == 2
    assert "only at 49, 1, 0" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("method", ["fluid", "linear_grid"])
def test_a_run_from_a_file_takes_its_neutrinos_phases_from_it(tmp_path, source, method):
    settings = {"neutrinos__method": method, "output__redshifts": [49, 20, 3]}
    generated = simulate(tmp_path / "generated.zarr", **settings)
    settings["initial_conditions__file"] = str(exported(source, tmp_path / "start.hdf5", 49))
    settings |= {"initial_conditions__seed": 99, "execution__chunks": [2, 1]}
    read = simulate(tmp_path / "read.zarr", **settings)
    for name, limit in ("matter", 1e-3), ("neutrinos", 0.03):
        ours, theirs = (tree[f"snapshots/2/{name}"].delta for tree in (read, generated))
        assert (ours - theirs).std() < limit * theirs.std()
    assert attempt(tmp_path / "parts.zarr", **settings | {"output__redshifts": [49, 20]}) == 0
    assert_identical(simulate(tmp_path / "parts.zarr", "--resume", **settings), read)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"box_size": 100}, "box_size (Mpc/h) is 128 in the file and 100 in the config"),
        ({"initial_conditions__redshift": 50}, "redshift is 50 in the file and 51"),
        ({"matter__particles": 32}, "matter.particles"),
        ({"cosmology__sum_m_nu": 0}, "total mass"),
        ({"cosmology__h": 0.68}, "cosmology.h"),
        ({"initial_conditions__invert_phases": True}, "or remove initial_conditions.file"),
    ],
)
def test_a_file_that_does_not_fit_the_config(store, source, capsys, change, named):
    file = exported(source, store.with_name("start.hdf5"), 49)
    assert attempt(store, initial_conditions__file=str(file), **change) == 2
    assert named in capsys.readouterr().err
    assert not store.exists()

"""A user's program that takes every name, command, flag and key that the second release added."""

import json
from pathlib import Path

import h5py
import healpy
import numpy as np
import pytest
import released
import xarray as xr
import yaml
from release_user import User, own_cluster, promised
from test_released_interface import COSMOLOGY, LEAST

import dasknu

BOX, MESH, DENSITY = 32, 12, 1e-4
QUIET = {"execution": {"workers": 1, "dashboard": False}, "time_stepping": {"accuracy": 0.4}}
RUN = (
    LEAST
    | QUIET
    | {
        "box_size": BOX,
        "gravity": {
            "method": "p3m",
            "kernel": "spline",
            "lattice_mesh": True,
            "linear_sources": True,
        },
        "neutrinos": {"closure": "kinetic", "grid": MESH},
        "spectra": {
            "mesh": MESH,
            "multipoles": True,
            "bispectrum": True,
            "bispectrum_k_max": 0.7,
            "bispectrum_width": 1,
        },
        "haloes": {
            "find": True,
            "linking_length": 0.3,
            "min_particles": 5,
            "number_densities": [DENSITY],
        },
        "lightcone": {
            "max_redshift": 0.02,
            "nside": 4,
            "source_redshifts": [0.01, 0.02],
            "shell_width": 20,
            "observer": [0.25, 0.5, 0.75],
        },
        "output": {"path": "a.zarr", "redshifts": [49, 0], "particles": True, "summary": False},
    }
)
BRIEF = LEAST | QUIET | {"output": {"path": "b.zarr", "redshifts": [49, 40], "summary": False}}


def write(user, name, settings):
    user.config(settings)
    Path(name).write_text(yaml.safe_dump(settings))


def writes_configs(user):
    config = user.config(RUN)
    for section in "gravity", "neutrinos", "spectra", "haloes", "lightcone":
        assert RUN[section].items() <= config.to_dict()[section].items()
    plummer = {"method": "pp", "kernel": "plummer"}
    assert user.config(LEAST | {"gravity": plummer}).gravity.kernel == "plummer"
    automatic = {"bispectrum": True, "bispectrum_k_max": "auto", "bispectrum_width": "auto"}
    assert user.config(LEAST | {"spectra": automatic}) == user.config(
        LEAST | {"spectra": {"bispectrum": True}}
    )

    densities, rest = [], {key: COSMOLOGY[key] for key in COSMOLOGY.keys() - {"sum_m_nu"}}
    for cosmology in COSMOLOGY, rest | {"m_nu": [0.1], "T_nu": [0.6], "deg_nu": [2]}:
        write(user, "c.yaml", LEAST | {"cosmology": cosmology})
        densities.append(json.loads(user.types("plan c.yaml --json"))["densities"]["Omega_nu"])
    assert densities[1] / densities[0] == pytest.approx(2 / 3 * (0.6 / 0.71611) ** 3, rel=1e-3)

    for is_resolved in True, False:
        neutrinos = {"method": "particles", "particles": 12, "resolve_momenta": is_resolved}
        config = user.config(BRIEF | {"neutrinos": neutrinos})
        power = dasknu.simulate(config, overwrite=True)["power"]
        assert ("P_nu_scatter" in power and power.P_nu_scatter.notnull().any()) == is_resolved


def runs_one(user, address):
    write(user, "c.yaml", RUN)
    assert user.types("job-script").startswith("#!")
    assert user.types("status c.yaml").startswith("unfinished")
    user.types("simulate c.yaml")
    for flags in "--resume --mpi", f"--scheduler {address}", "--scheduler-file scheduler.json":
        assert user.types(f"status c.yaml {flags}").startswith("complete")
    for flags in "--massless-twin", "--output z.zarr", "--set output.path=z.zarr":
        assert user.types(f"status c.yaml {flags}").startswith("unfinished")
    user.types("status c.yaml --overwrite", code=2)
    return dasknu.open_run("a.zarr")


def measures_clustering(user, run):
    power, bispectrum = (run[name].to_dataset().sel(redshift=0) for name in ("power", "bispectrum"))
    multipoles, last = power.P_cb_multipoles, run["snapshots/1"]
    near = {"rtol": 1e-3, "atol": 1e-3 * float(multipoles.max())}
    np.testing.assert_allclose(user.reads("power a.zarr --multipoles")["P_cb_2"], multipoles[1])
    np.testing.assert_allclose(user.reads("power a.zarr --bispectrum")["B_cb"], bispectrum.B_cb)

    points = {"positions": last["particles"].position, "box_size": BOX, "mesh": MESH}
    moving = {"velocities": last["particles"].velocity, "aH": power.aH}
    found = user.call("particle_multipoles", **points, **moving)
    np.testing.assert_allclose(found.P_multipoles, multipoles, **near)
    found = user.call("particle_bispectrum", **points, k_max=0.7, width=1)
    np.testing.assert_allclose(found.B, bispectrum.B_cb, rtol=1e-3)

    grid = {"field": last["neutrinos"].delta, "box_size": BOX}
    found = user.call("field_multipoles", **grid)
    np.testing.assert_allclose(found.P_multipoles.sel(ell=0), dasknu.field_spectrum(**grid).P, 1e-5)
    # Waves of 1, 1 and 2 fundamentals close two triangles of modes, each with a product of 1/8.
    phase = 2 * np.pi * np.indices((MESH,) * 3)[0] / MESH
    waves = np.cos(phase) + np.cos(2 * phase)
    found = user.call("field_bispectrum", field=waves, box_size=BOX, k_max=0.7, width=1)
    np.testing.assert_array_equal(found.triangles, bispectrum.triangles)
    closed = 2 / 8 * ((found.bin1 == 1) & (found.bin2 == 0))
    np.testing.assert_allclose(found.B * found.triangles / BOX**6, closed, atol=1e-5)

    user.types("export a.zarr --output snap.hdf5")
    table = user.reads(f"power snap.hdf5 --mesh {MESH} --multipoles --aH {float(power.aH)}")
    np.testing.assert_allclose(table["P_2"], multipoles[1], **near)


def reads_other_files(user, run):
    """SWIFT's initial conditions state no h, and some codes' particles carry all of Ω_m."""
    particles = run["snapshots/1/particles"]
    with h5py.File("swift.hdf5", "w") as file:
        file.create_group("Header").attrs.update(
            BoxSize=BOX / 0.7, NumPart_Total=[0, 1000, 0, 0, 0, 0, 0], Time=1.0
        )
        units = file.create_group("Units").attrs
        units["Unit length in cgs (U_L)"] = 3.08567758e24
        units["Unit mass in cgs (U_M)"] = 1.98841e43
        units["Unit time in cgs (U_t)"] = 3.08567758e19
        file["PartType1/Coordinates"] = particles.position.values / 0.7
        file["PartType1/Masses"] = np.full(1000, particles.attrs["mass"] / 0.7e10)
    table = user.reads(f"power swift.hdf5 --h 0.7 --mesh {MESH}")
    np.testing.assert_allclose(table["P"], run["power"].P_cb[1], rtol=1e-3)

    user.types("export a.zarr --redshift 49 --output ics.hdf5")
    with h5py.File("ics.hdf5", "a") as file:
        file["Header"].attrs["MassTable"] = [0, 0.3 * 27.7536627 * BOX**3 / 1000, 0, 0, 0, 0]
    start = BRIEF | {"box_size": BOX, "spectra": {"mesh": MESH}}
    with pytest.raises(dasknu.InputError, match="rescale_mass"):
        dasknu.simulate(start | {"initial_conditions": {"file": "ics.hdf5"}}, overwrite=True)
    config = user.config(start | {"initial_conditions": {"file": "ics.hdf5", "rescale_mass": True}})
    again = dasknu.simulate(config, overwrite=True)
    np.testing.assert_allclose(again["power"].P_cb[0], run["power"].P_cb[0], rtol=1e-3)


def finds_haloes(user, run, address):
    last, densities = run["snapshots/1"], run.attrs["densities"]
    haloes, particles = last["haloes"].to_dataset().load(), last["particles"]
    spectra = run["halo_power"].to_dataset().sel(redshift=0, number_density=DENSITY)
    assert haloes.sizes["halo"] > 3

    def assert_found(path):
        store = dasknu.open_run(path)
        np.testing.assert_array_equal(store["snapshots/0/haloes"].n_particles, haloes.n_particles)
        np.testing.assert_allclose(store["halo_power"].bias[0, 0], spectra.bias, rtol=1e-3)

    keys = f"--linking-length 0.3 --min-particles 5 --number-densities {DENSITY} --mesh {MESH}"
    user.types(f"haloes a.zarr --output h.zarr --redshift 0 {keys} --scheduler {address}")
    assert_found("h.zarr")
    swift = f"haloes swift.hdf5 --h 0.7 --output h.zarr {keys} --scheduler-file scheduler.json"
    user.types(swift, code=2)
    user.types(f"{swift} --overwrite")
    assert_found("h.zarr")
    job = user.launches(3, f"haloes snap.hdf5 --output mpi.zarr {keys} --mpi")
    assert job.returncode == 0, job.stderr
    assert_found("mpi.zarr")

    box = {"positions": particles.position, "box_size": BOX}
    found = user.call(
        "find_haloes",
        **box,
        Omega_cb=densities["Omega_b"] + densities["Omega_cdm"],
        velocities=particles.velocity,
        ids=particles.id,
        redshift=0,
        hubble=1,
        delta_nu=last["neutrinos"].delta,
        Omega_nu=densities["Omega_nu"],
        linking_length=0.3,
        min_particles=5,
    )
    found = found.compute().sort_values(["n_particles", "id"], ascending=[False, True])
    for name in "id", "mass", "M200m", "M200c", "neutrino_mass":
        np.testing.assert_allclose(found[name], haloes[name], rtol=1e-3, err_msg=name)
    np.testing.assert_allclose(found[["vx", "vy", "vz"]], haloes.velocity, atol=0.01)

    counted = user.call("mass_function", masses=found.mass, box_size=BOX, edges=[1e12, 1e16])
    np.testing.assert_allclose(counted.dn_dlnM, len(found) / BOX**3 / np.log(1e4))

    largest = haloes.isel(halo=slice(1))
    profiles = user.call(
        "halo_profiles",
        **box,
        centres=largest.position,
        R200m=largest.R200m,
        delta_nu=last["neutrinos"].delta,
        M200m=largest.M200m,
        edges=[1e12, 1e16],
    )
    inside = profiles.squeeze("mass").sel(radius=slice(0.4, 1))
    assert inside.delta_cb.mean() > 30 and (inside.delta_nu > 0).all()

    sample = haloes.isel(halo=slice(round(DENSITY * BOX**3)))
    moving = {"velocities": sample.velocity, "aH": 100}
    found = user.call("halo_spectra", **box, centres=sample.position, mesh=MESH, **moving)
    for name in "bias", "P_hh_multipoles":
        scale = float(abs(spectra[name]).max())
        np.testing.assert_allclose(found[name], spectra[name], atol=1e-3 * scale, err_msg=name)


def maps_the_sky(user, run):
    sky = run["lightcone"]
    assert (sky.attrs["nside"], sky.attrs["observer"], sky.sizes["shell"]) == (4, [8, 16, 24], 3)
    kappa = user.call("convergence", run=run, z=[0.01], n_of_z=[1])
    np.testing.assert_allclose(kappa, sky.kappa[0], atol=1e-5 * float(kappa.std()))
    user.types("export a.zarr --format healpix-fits --output sky.fits")
    np.testing.assert_array_equal(healpy.read_map("sky.fits", field=1), sky.kappa[1])


def runs_suites(user, client):
    base = BRIEF | {"neutrinos": {"method": "linear_grid"}}
    options = {"client": client, "overwrite": True, "resume": False, "massless_twin": True}
    suite = {"base": base, "path": "p", "seeds": 2}
    summary = user.call("simulate_suite", suite=suite, **options).load()
    assert isinstance(summary, xr.DataTree)
    assert summary["power"].is_twin.values.tolist() == [False, False, True, True]

    def assert_ran(path, runs):
        power = xr.open_zarr(f"{path}/summary.zarr", group="power")
        np.testing.assert_allclose(power.P_cb, summary["power"].P_cb[:runs], rtol=1e-4)

    Path("s.yaml").write_text(yaml.safe_dump({"base": base, "path": "s", "seeds": 1}))
    user.types(f"suite s.yaml --scheduler {client.scheduler.address}")
    assert_ran("s", 1)
    user.types(
        "suite s.yaml --resume --set seeds=2 --massless-twin --scheduler-file scheduler.json"
    )
    assert_ran("s", 4)
    assert user.types("status s.yaml --set seeds=2 --massless-twin").startswith("complete")
    job = user.launches(3, "suite s.yaml --output p --overwrite --set seeds=2 --mpi")
    assert job.returncode == 0, job.stderr
    assert not Path("p/0002.zarr").exists()
    assert_ran("p", 2)


@pytest.mark.slow
def test_a_program_for_the_second_release_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    user = User(released.SECOND, capsys)
    writes_configs(user)
    with own_cluster() as client:
        run = runs_one(user, client.scheduler.address)
        measures_clustering(user, run)
        reads_other_files(user, run)
        finds_haloes(user, run, client.scheduler.address)
        maps_the_sky(user, run)
        runs_suites(user, client)
    assert promised(released.SECOND) - promised(released.FIRST) - user.used == set()

"""Spectra as text that `numpy.loadtxt` reads."""

from typing import Any

import xarray as xr

from dasknu.analysis.differences import differences
from dasknu.analysis.runs import open_run, output_index, ratios, spectra_of, trusted
from dasknu.errors import InputError
from dasknu.plan import LIMITS
from dasknu.planning.needs import trusted_text
from dasknu.products.bispectrum import stored
from dasknu.store.variables import POWER

_UNITS = {
    "spectra": "P in (Mpc/h)^3",
    "multipoles": "P in (Mpc/h)^3",
    "bispectrum": "B in (Mpc/h)^6",
}

_TRIANGLES = "k1", "k2", "k3", "B", "B_cb", "B_total", "B_cb_tree", "B_total_tree", "triangles"


def run_table(path: str, kind: str, redshift: float | None, relative_to: str | None) -> str:
    """`kind` is `spectra`, `multipoles` or `bispectrum`."""
    run = open_run(path)
    z = float(spectra_of(run)["redshift"][output_index(run, redshift)])
    stored.require(run, kind, path)
    if relative_to is None:
        title = f"{path!r} at z = {z:g}; k in h/Mpc, {_UNITS[kind]}"
        spectra = spectra_of(run).assign(trusted(run))
        shown = run["bispectrum"].to_dataset() if kind == "bispectrum" else spectra
    else:
        reference = open_run(relative_to)
        output_index(reference, z)
        stored.require(reference, kind, relative_to)
        title = f"{path!r} over {relative_to!r} at z = {z:g}; k in h/Mpc"
        title += "".join(f"; {each.in_full()}" for each in differences(run, reference))
        spectra = ratios(run, reference)
        shown = stored.bispectrum_ratios(run, reference) if kind == "bispectrum" else spectra
    spectra, shown = (each.sel(redshift=z, method="nearest") for each in (spectra, shown))
    limits = [float(spectra[name]) for name in LIMITS]
    scope = "" if kind == "spectra" else "for P in real space, "
    return _table(f"{title}; {scope}{trusted_text(limits)}", kind, shown)


def snapshot_table(path: str, kind: str, mesh: int | None, **given: Any) -> str:
    """Of the particles in a GADGET or SWIFT snapshot, by mass. `given` holds its `Flags`."""
    from dasknu.analysis import snapshots
    from dasknu.analysis.estimators import frame_modes, frame_spectrum, layout_for
    from dasknu.physics.clustering.multipoles import in_redshift_space
    from dasknu.physics.units import LIGHT_SPEED
    from dasknu.products.bispectrum import estimators as clustering

    flags = snapshots.Flags(**given)
    whole = snapshots.matter_in(path, flags)
    snapshot = snapshots.measured_part(whole, flags)
    box, count, a = snapshot.box_size, snapshot.count, snapshot.a
    per_side = snapshot.default_mesh
    mesh = per_side if mesh is None else mesh
    layout, scope = layout_for(mesh, count), ""
    if kind == "multipoles":
        if snapshot.lacks("Velocities"):
            raise InputError(f"{path} has no Velocities, which redshift space needs.")
        hubble, basis = snapshots.hubble_of(whole, flags, may_guess=False)
        scope = f"; aH = {100 * a * hubble:.6g} km/s per Mpc/h, {basis}"
    elif kind == "bispectrum":
        bins = clustering.bins_for(box, mesh, min(mesh, per_side), count, None, None)
    snapshots.check_positions(snapshot)
    particles = snapshot.particles(mesh, layout, weighted=True, moving=kind == "multipoles")
    if kind == "multipoles":
        moved = in_redshift_space(particles, box, "pz", LIGHT_SPEED / (100 * a**2 * hubble))
        shown = clustering.multipoles_of(frame_modes(moved, count, box, mesh, layout))
    elif kind == "bispectrum":
        shown = clustering.bispectrum_of(frame_modes(particles, count, box, mesh, layout), bins)
    else:
        shown = frame_spectrum(particles, count, box, mesh, layout)
    title = f"{path!r} at z = {1 / a - 1:g}: {count} particles in {box:g} Mpc/h{scope}"
    return _table(f"{title}; k in h/Mpc, {_UNITS[kind]}; shot noise not subtracted", kind, shown)


def _columns(kind: str, data: xr.Dataset) -> dict[str, xr.DataArray]:
    """Those that hold anything, with the count of modes or triangles last."""
    if kind == "bispectrum":
        found = {name: data[name] for name in _TRIANGLES if name in data}
    elif kind == "multipoles":
        found = {"k": data["k"]}
        for name in "P_multipoles", "P_cb_multipoles", "P_cb_multipoles_linear":
            for ell in data["ell"].values if name in data else ():
                found[name.replace("multipoles", str(ell))] = data[name].sel(ell=ell)
        found["modes"] = data["modes"]
    else:
        found = {name: data[name] for name in ("k", "P", *POWER) if name in data.variables}
        found["modes"] = found.pop("modes")
    return {name: each for name, each in found.items() if each.ndim and each.notnull().any()}


def _table(title: str, kind: str, data: xr.Dataset) -> str:
    columns = _columns(kind, data)
    lines = [f"# {title}", "#" + "".join(f"{name:>16}" for name in columns)[1:]]
    for *values, count in zip(*(each.values for each in columns.values()), strict=True):
        lines.append("".join(f"{value:>16.7e}" for value in values) + f" {count:>15}")
    return "\n".join(lines)

"""Spectra as text that `numpy.loadtxt` reads."""

import logging
from typing import TYPE_CHECKING

import xarray as xr

from dasknu.driver.analysis.clustering import stored
from dasknu.driver.analysis.runs import open_run, output_index, ratios, spectra_of, trusted
from dasknu.driver.planning.needs import trusted_text
from dasknu.driver.planning.plan import LIMITS
from dasknu.driver.store.variables import POWER
from dasknu.errors import InputError

if TYPE_CHECKING:
    from dasknu.driver.gadget.snapshot import Snapshot

logger = logging.getLogger(__name__)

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
        spectra = ratios(run, reference)
        shown = stored.bispectrum_ratios(run, reference) if kind == "bispectrum" else spectra
    spectra, shown = (each.sel(redshift=z, method="nearest") for each in (spectra, shown))
    limits = [float(spectra[name]) for name in LIMITS]
    scope = "" if kind == "spectra" else "for P in real space, "
    return _table(f"{title}; {scope}{trusted_text(limits)}", kind, shown)


def snapshot_table(
    path: str,
    kind: str,
    redshift: float | None,
    mesh: int | None,
    h: float | None,
    aH: float | None = None,
) -> str:
    """Of the particles in a GADGET or SWIFT snapshot, by mass. Multipoles need `aH`."""
    from dasknu.driver.analysis.clustering import estimators as clustering
    from dasknu.driver.analysis.estimators import frame_modes, frame_spectrum, layout_for
    from dasknu.physics.clustering.multipoles import in_redshift_space
    from dasknu.physics.units import LIGHT_SPEED

    snapshot = matter_in(path, redshift, h)
    box, count = snapshot.box_size, snapshot.count
    per_side = snapshot.default_mesh
    mesh = per_side if mesh is None else mesh
    layout = layout_for(mesh, count, box)
    particles = snapshot.particles(mesh, layout, weighted=True, moving=aH is not None)
    if aH is not None:
        if snapshot.lacks("Velocities"):
            raise InputError(f"{path} has no Velocities, which redshift space needs.")
        reach = LIGHT_SPEED / (snapshot.a * clustering.checked_rate(aH, "--aH"))
        moved = in_redshift_space(particles, box, "pz", reach)
        shown = clustering.multipoles_of(frame_modes(moved, count, box, mesh, layout))
    elif kind == "bispectrum":
        bins = clustering.bins_for(box, mesh, min(mesh, per_side), count, None, None)
        shown = clustering.bispectrum_of(frame_modes(particles, count, box, mesh, layout), bins)
    else:
        shown = frame_spectrum(particles, count, box, mesh, layout)
    title = f"{path!r} at z = {1 / snapshot.a - 1:g}: {count} particles in {box:g} Mpc/h"
    return _table(f"{title}; k in h/Mpc, {_UNITS[kind]}; shot noise not subtracted", kind, shown)


def matter_in(path: str, redshift: float | None, h: float | None) -> "Snapshot":
    """A snapshot without SWIFT's neutrinos, checked against `--redshift` and `--h`."""
    from dasknu.driver.gadget.snapshot import open_snapshot

    if h is not None and not 0.1 <= h <= 2:
        raise InputError(f"--h must be from 0.1 to 2, not {h:g}. It is H0 over 100 km/s/Mpc.")
    if redshift is not None and not -0.9 <= redshift < 1e6:
        raise InputError(f"--redshift must be from -0.9 to 1e6, not {redshift:g}.")
    snapshot = open_snapshot(path, h, None if redshift is None else 1 / (1 + redshift))
    header = snapshot.header
    if h is not None and header.h and abs(h / header.h - 1) > 1e-3:
        raise InputError(f"{path} states h = {header.h:g}, not {h:g}. Remove --h.")
    if h is not None and not header.is_swift:
        logger.warning("--h has no effect: the lengths of %s hold h already.", path)
    if neutrinos := snapshot.counts[6]:
        logger.warning("Left out %d neutrinos (type 6), which need SWIFT's δf weights.", neutrinos)
    z = 1 / snapshot.a - 1
    if redshift is not None and not abs(redshift - z) <= 1e-3 * (1 + z):
        raise InputError(f"{path} is at z = {z:g}, not {redshift:g}.")
    return snapshot.of_types(range(6))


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

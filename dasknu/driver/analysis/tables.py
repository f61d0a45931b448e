"""Spectra as text that `numpy.loadtxt` reads."""

import logging

import xarray as xr

from dasknu.driver.analysis.runs import open_run, output_index, ratios, spectra_of, trusted
from dasknu.driver.planning.needs import trusted_text
from dasknu.driver.store.variables import POWER
from dasknu.errors import InputError

logger = logging.getLogger(__name__)


def run_table(path: str, redshift: float | None, relative_to: str | None) -> str:
    run = open_run(path)
    z = float(spectra_of(run)["redshift"][output_index(run, redshift)])
    if relative_to is None:
        title = f"{path!r} at z = {z:g}; k in h/Mpc, P in (Mpc/h)^3"
        return _run_table(title, spectra_of(run).assign(trusted(run)).sel(redshift=z))
    reference = open_run(relative_to)
    output_index(reference, z)
    title = f"{path!r} over {relative_to!r} at z = {z:g}; k in h/Mpc"
    return _run_table(title, ratios(run, reference).sel(redshift=z, method="nearest"))


def _run_table(title: str, spectra: xr.Dataset) -> str:
    limits = [float(spectra[name]) for name in ("k_trusted_cb", "k_trusted_nu")]
    return _table(f"{title}; {trusted_text(limits)}", spectra)


def snapshot_table(path: str, redshift: float | None, mesh: int | None, h: float | None) -> str:
    """Of the particles in a GADGET or SWIFT snapshot, by mass."""
    from dasknu.driver.analysis.estimators import frame_spectrum, layout_for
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
    snapshot = snapshot.of_types(range(6))
    z, box, count = 1 / snapshot.a - 1, snapshot.box_size, snapshot.count
    if redshift is not None and not abs(redshift - z) <= 1e-3 * (1 + z):
        raise InputError(f"{path} is at z = {z:g}, not {redshift:g}.")
    mesh = max(8, 2 * round(count ** (1 / 3) / 2)) if mesh is None else mesh
    layout = layout_for(mesh, count, box)
    particles = snapshot.particles(mesh, layout, weighted=True, moving=False)
    spectra = frame_spectrum(particles, count, box, mesh, layout)
    title = f"{path!r} at z = {z:g}: {count} particles in {box:g} Mpc/h; k in h/Mpc, P in (Mpc/h)^3"
    return _table(f"{title}; shot noise not subtracted", spectra)


def _table(title: str, spectra: xr.Dataset) -> str:
    names = [name for name in ("k", "P", *POWER) if name in spectra.variables]
    names = [n for n in dict.fromkeys(names) if spectra[n].ndim and spectra[n].notnull().any()]
    names.append(names.pop(names.index("modes")))
    lines = [f"# {title}", "#" + "".join(f"{name:>16}" for name in names)[1:]]
    for *values, modes in zip(*(spectra[name].values for name in names), strict=True):
        lines.append("".join(f"{value:>16.7e}" for value in values) + f"{modes:>16}")
    return "\n".join(lines)

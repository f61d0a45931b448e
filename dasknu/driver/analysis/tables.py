"""Spectra as text that `numpy.loadtxt` reads."""

import xarray as xr

from dasknu.driver.analysis.runs import open_run, output_index, ratios, spectra_of
from dasknu.driver.store.variables import POWER
from dasknu.errors import InputError


def run_table(path: str, redshift: float | None, relative_to: str | None) -> str:
    run = open_run(path)
    z = float(spectra_of(run)["redshift"][output_index(run, redshift)])
    if relative_to is None:
        title = f"{path!r} at z = {z:g}; k in h/Mpc, P in (Mpc/h)^3"
        return _table(title, spectra_of(run).sel(redshift=z))
    reference = open_run(relative_to)
    output_index(reference, z)
    title = f"{path!r} over {relative_to!r} at z = {z:g}; k in h/Mpc"
    return _table(title, ratios(run, reference).sel(redshift=z, method="nearest"))


def snapshot_table(path: str, redshift: float | None, mesh: int | None) -> str:
    """Of all particles in a GADGET snapshot, by mass."""
    from dasknu.driver.analysis.spectrum import frame_spectrum, layout_for
    from dasknu.driver.gadget.snapshot import open_snapshot

    snapshot = open_snapshot(path)
    z, box, count = 1 / snapshot.header.a - 1, snapshot.box_size, snapshot.count
    if redshift is not None and not abs(redshift - z) <= 1e-3 * (1 + z):
        raise InputError(f"{path} is at z = {z:g}, not {redshift:g}.")
    mesh = max(8, 2 * round(count ** (1 / 3) / 2)) if mesh is None else mesh
    layout = layout_for(mesh, count, box)
    spectra = frame_spectrum(snapshot.particles(mesh, layout, True), count, box, mesh, layout)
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

"""Figures of a run."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from dasknu.analysis.runs import open_run, ratios, spectra_of, trusted
from dasknu.analysis.style import (
    Sheets,
    colours,
    legend,
    mark,
    mass_label,
    over_k,
    sheet,
    title_ratio,
    write_sheets,
)
from dasknu.products.bispectrum import figures as clustering
from dasknu.products.haloes import figures as haloes
from dasknu.products.lightcone import figures as sky
from dasknu.store.folder import Folder
from dasknu.store.location import folder_at

_DEPTH = 8.0
"""Of a slice, in Mpc/h."""

_SUMMARY_SPECTRA = {"left": 0.09, "right": 0.98, "bottom": 0.11, "top": 0.93, "wspace": 0.26}
_SUMMARY_SPECTRA["hspace"] = 0.05
_SUMMARY_SLICES = {"left": 0.08, "right": 0.92, "bottom": 0.14, "top": 0.91, "wspace": 0.2}
"""The margins of the summary, which every run waits for."""


def _draw_spectra(figure: Any, run: xr.DataTree, **margins: float) -> None:
    spectra = spectra_of(run).assign(trusted(run))
    titles = {"P_cb": "Cold matter", "P_nu": f"Neutrinos, {mass_label(run)}"}
    names = [name for name in titles if spectra[name].notnull().any()]
    axes = figure.subplots(
        2, len(names), sharex=True, squeeze=False, height_ratios=[3, 1.2], gridspec_kw=margins
    )
    for name, (top, bottom) in zip(names, axes.T, strict=True):
        limits = spectra[name.replace("P_", "k_trusted_")]
        for z, colour in zip(
            spectra["redshift"].values, colours(spectra.sizes["redshift"]), strict=True
        ):
            power, linear = (spectra[each].sel(redshift=z) for each in (name, f"{name}_linear"))
            power = power.where(power > 0)
            top.loglog(spectra["k"], power, color=colour, label=f"$z = {z:g}$")
            top.loglog(spectra["k"], linear, color=colour, ls=":")
            bottom.semilogx(spectra["k"], power / linear, color=colour)
            mark(bottom, spectra["k"], power / linear, float(limits.sel(redshift=z)), colour)
        bottom.axhline(1, color="0.6", lw=0.6, zorder=0)
        top.set(title=titles[name], ylabel=r"$P\ [(\mathrm{Mpc}/h)^3]$")
        bottom.set(ylabel="over linear")
        for axis in top, bottom:
            over_k(axis, limits)
        top.set(xlabel="")
    legend(axes[0, -1], {"linear": ":"}, loc="lower left", ncols=1 + spectra.sizes["redshift"] // 6)


def _draw_slices(figure: Any, snapshots: list[Any], box: float, **margins: float) -> None:
    names = [name for name in ("matter", "neutrinos") if name in snapshots[0].children]
    rows = figure.subplots(
        len(snapshots), len(names), squeeze=False, sharex=True, sharey=True, gridspec_kw=margins
    )
    for snapshot, row in zip(snapshots, rows, strict=True):
        for name, axis in zip(names, row, strict=True):
            delta = snapshot[name]["delta"]
            cell = box / len(delta)
            image = delta[: max(1, round(_DEPTH / cell))].mean(delta.dims[0]).values.T
            # Logarithmic where the field is non-linear.
            is_wide = image.max() > 2
            image = np.log10(np.maximum(1 + image, 0.1)) if is_wide else image
            style = {
                "origin": "lower",
                "extent": [-cell / 2, box - cell / 2] * 2,
                "interpolation": "none",
            }
            shown = axis.imshow(image, cmap="magma" if name == "matter" else "cividis", **style)
            figure.colorbar(
                shown, ax=axis, label=r"$\log_{10}(1+\delta)$" if is_wide else r"$\delta$"
            )
            axis.set(title=f"{name.capitalize()}, $z = {snapshot.attrs['redshift']:g}$")
            axis.set(xlabel=r"$y\ [\mathrm{Mpc}/h]$", ylabel=r"$z\ [\mathrm{Mpc}/h]$")
            axis.label_outer()


def _draw_suppression(figure: Any, run: xr.DataTree, reference: xr.DataTree) -> None:
    ratio, axis = ratios(run, reference), figure.subplots()
    for z, colour in zip(ratio["redshift"].values, colours(ratio.sizes["redshift"]), strict=True):
        one = ratio.sel(redshift=z)
        axis.semilogx(one["k"], one["P_total"], color=colour, label=f"$z = {z:g}$")
        axis.semilogx(one["k"], one["P_total_linear"], color=colour, ls=":")
        mark(axis, one["k"], one["P_total"], float(one["k_trusted_cb"]), colour)
    over_k(axis, ratio["k_trusted_cb"])
    axis.set(ylabel="Ratio of total matter power")
    title_ratio(figure, run, reference)
    legend(axis, {"linear": ":"})


def _with_fields(run: xr.DataTree) -> list[Any]:
    snapshots = (run[f"snapshots/{index}"] for index in range(len(run["snapshots"].children)))
    return [snapshot for snapshot in snapshots if "matter" in snapshot.children]


def _sheets(run: xr.DataTree, reference: xr.DataTree | None) -> Sheets:
    snapshots, box = _with_fields(run), run.attrs["config"]["box_size"]
    width = 7.0 if spectra_of(run)["P_nu"].notnull().any() else 3.8
    jobs: Sheets = {}
    if reference is not None:
        jobs["suppression"] = (4.0, 3.1), lambda figure: _draw_suppression(figure, run, reference)
    jobs["spectra"] = (width, 3.9), lambda figure: _draw_spectra(figure, run)
    # Four redshifts fill a page.
    for page, first in enumerate(range(0, len(snapshots), 4)):
        shown = snapshots[first : first + 4]
        name = f"slices-{page + 1}" if page else "slices"
        jobs[name] = (
            (width, 2.6 * len(shown) + 0.3),
            partial(_draw_slices, snapshots=shown, box=box),
        )
    for topic in clustering, haloes, sky:
        jobs |= topic.sheets(run, reference)
    return jobs


def plot(path: str, relative_to: str | None, target: str | None, suffix: str) -> list[str]:
    """Write each figure that the run has the data for, and return where."""
    run, store = open_run(path), folder_at(path)
    folder = folder_at(target or f"{store.location.removesuffix('.zarr')}-figures")
    reference = None if relative_to is None else open_run(relative_to)
    are_runs = all("config" in each.attrs for each in (run, reference) if each is not None)
    jobs = (_sheets if are_runs else haloes.sheets)(run, reference)
    return write_sheets(folder, jobs, suffix)


def summarise(store: Folder) -> str:
    """Write the spectra and the last slices beside the store, and return where."""
    run, name = open_run(store.location), f"{store.name}.png"
    snapshots = _with_fields(run)[-1:]
    with sheet(store.parent, name, (7.4, 6.9 if snapshots else 3.9), is_fitted=False) as figure:
        parts: Any = figure.subfigures(2, 1, height_ratios=[3.9, 3]) if snapshots else [figure]
        _draw_spectra(parts[0], run, **_SUMMARY_SPECTRA)
        if snapshots:
            _draw_slices(parts[1], snapshots, run.attrs["config"]["box_size"], **_SUMMARY_SLICES)
    return f"{store.parent}/{name}"

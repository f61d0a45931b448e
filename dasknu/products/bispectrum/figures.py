"""Multipoles and bispectra in `dasknu plot`."""

import logging
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from dasknu.analysis.runs import on_shared_shells, spectra_of, trusted
from dasknu.analysis.style import BESIDE, Sheets, colours, legend, mass_label, over_k, title_ratio
from dasknu.errors import InputError
from dasknu.products.bispectrum import stored

logger = logging.getLogger(__name__)

MULTIPOLES_REACH = 0.18
"""Of the particles' Nyquist frequency. They lack the velocities of shorter waves, which would damp
the power along the line of sight. `scripts/validation/gravity/convergence.py` measures that."""

_WIDE = 7.0, 2.7


def sheets(run: xr.DataTree, reference: xr.DataTree | None) -> Sheets:
    jobs: Sheets = {}
    for kind, alone, relative in (
        ("multipoles", _draw_multipoles, _draw_multipoles_change),
        ("bispectrum", _draw_bispectrum, _draw_bispectrum_ratio),
    ):
        if not stored.has(run, kind):
            continue
        jobs[kind] = _WIDE, partial(alone, run=run)
        if reference is None:
            continue
        try:
            stored.require(reference, kind, "the other run")
            if kind == "bispectrum":
                stored.bispectrum_ratios(run, reference)
        except InputError as error:
            logger.warning("Left out %s-relative: %s", kind, error)
        else:
            jobs[f"{kind}-relative"] = _WIDE, partial(relative, run=run, reference=reference)
    return jobs


def _curves(axis: Any, k: Any, measured: Any, predicted: Any, limits: xr.DataArray) -> None:
    """Both over (`redshift`, k)."""
    redshifts = measured["redshift"].values
    for z, colour in zip(redshifts, colours(len(redshifts)), strict=True):
        axis.semilogx(k, measured.sel(redshift=z), ".-", ms=3, color=colour, label=f"$z = {z:g}$")
        axis.semilogx(k, predicted.sel(redshift=z), color=colour, ls=":")
    over_k(axis, limits)


def _by_order(figure: Any, measured: Any, linear: Any, limits: xr.DataArray, label: str) -> None:
    axes = figure.subplots(1, measured.sizes["ell"])
    for ell, axis in zip(measured["ell"].values, axes, strict=True):
        _curves(axis, measured["k"], measured.sel(ell=ell), linear.sel(ell=ell), limits)
        axis.set(title=rf"$\ell = {ell}$")
    axes[0].set(ylabel=label)
    legend(axes[-1], {"Kaiser": ":"}, **BESIDE)


def multipoles_trusted(run: xr.DataTree) -> xr.DataArray:
    """Up to where (h/Mpc) they hold to about 5% of the monopole, over `redshift`."""
    config = run.attrs["config"]
    nyquist = np.pi * config["matter"]["particles"] / config["box_size"]
    return trusted(run)["k_trusted_cb"].clip(max=MULTIPOLES_REACH * nyquist)


def _draw_multipoles(figure: Any, run: xr.DataTree) -> None:
    power = spectra_of(run)
    pair = (power[f"P_cb_multipoles{end}"] / power["P_cb_linear"] for end in ("", "_linear"))
    measured, linear = pair
    _by_order(figure, measured, linear, multipoles_trusted(run), r"$P_\ell/P_\mathrm{linear}$")
    figure.suptitle(f"Cold matter in redshift space, {mass_label(run)}")


def _shared_limits(run: xr.DataTree, reference: xr.DataTree) -> xr.DataArray:
    ours, theirs = xr.align(*(trusted(each)["k_trusted_cb"] for each in (run, reference)))
    return np.fmin(ours, theirs)  # type: ignore[return-value]


def _draw_multipoles_change(figure: Any, run: xr.DataTree, reference: xr.DataTree) -> None:
    """Over the monopole, as the others pass through zero."""
    ours, theirs = on_shared_shells(spectra_of(run), spectra_of(reference))
    measured, linear = (
        (ours[name] - theirs[name]) / theirs[name].sel(ell=0, drop=True)
        for name in ("P_cb_multipoles", "P_cb_multipoles_linear")
    )
    _by_order(figure, measured, linear, _shared_limits(run, reference), r"$\Delta P_\ell/P_0$")
    title_ratio(figure, run, reference, "Cold matter in redshift space, {} less {}")


def _shapes(figure: Any, data: xr.Dataset) -> Iterator[tuple[Any, xr.Dataset]]:
    """A titled panel for each family of isosceles triangles, with those triangles."""
    isosceles, longest = data["bin1"] == data["bin2"], float(data["k_edges"][1])
    families = {
        "Equilateral": isosceles & (data["bin3"] == data["bin1"]),
        rf"Squeezed, $k_3 < {longest:.2g}\ h/\mathrm{{Mpc}}$": isosceles & (data["bin3"] == 0),
    }
    for axis, (title, chosen) in zip(figure.subplots(1, 2), families.items(), strict=True):
        axis.set(title=title)
        yield axis, data.isel(triangle=chosen.values)


def _draw_bispectrum(figure: Any, run: xr.DataTree) -> None:
    for axis, data in _shapes(figure, run["bispectrum"].to_dataset()):
        B, tree = data["B_cb"], data["B_cb_tree"]
        axis.set(yscale="log")
        for row, colour in zip(B.values, colours(len(B)), strict=True):
            axis.plot(data["k1"][row < 0], -row[row < 0], "o", ms=3, mfc="none", color=colour)
        _curves(axis, data["k1"], B.where(B > 0), tree, trusted(run)["k_trusted_cb"])
    figure.axes[0].set(ylabel=r"$B\ [(\mathrm{Mpc}/h)^6]$")
    axis.plot([], [], "o", ms=3, mfc="none", color="0.3", label="negative")
    legend(axis, {"tree level": ":"}, **BESIDE)
    figure.suptitle(f"Bispectrum of cold matter, {mass_label(run)}")


def _draw_bispectrum_ratio(figure: Any, run: xr.DataTree, reference: xr.DataTree) -> None:
    for axis, data in _shapes(figure, stored.bispectrum_ratios(run, reference)):
        tree = data["B_total_tree"]
        _curves(axis, data["k1"], data["B_total"], tree, _shared_limits(run, reference))
        # Where one box's B is near zero, its ratio is anything.
        low, high = min(float(tree.min()), 1), max(float(tree.max()), 1)
        margin = max(0.6 * (high - low), 0.02)
        axis.set(ylim=(low - margin, high + margin))
    figure.axes[0].set(ylabel="Ratio of total matter's $B$")
    legend(axis, {"tree level": ":"}, **BESIDE)
    title_ratio(figure, run, reference)

"""Multipoles in `dasknu plot`."""

from functools import partial
from typing import Any

import xarray as xr

from dasknu.analysis.style import (
    BESIDE,
    Sheets,
    against_prediction,
    legend,
    mass_label,
    title_ratio,
)
from dasknu.products.multipoles.variables import k_trusted
from dasknu.products.power.stored import on_shared_shells, shared_limit, spectra_of, trusted

_WIDE = 7.0, 2.7


def sheets(run: xr.DataTree, reference: xr.DataTree | None) -> Sheets:
    jobs: Sheets = {"multipoles": (_WIDE, partial(_draw_multipoles, run=run))}
    if reference is not None:
        draw = partial(_draw_multipoles_change, run=run, reference=reference)
        jobs["multipoles-relative"] = _WIDE, draw
    return jobs


def _by_order(figure: Any, measured: Any, linear: Any, limits: xr.DataArray, label: str) -> None:
    axes = figure.subplots(1, measured.sizes["ell"])
    for ell, axis in zip(measured["ell"].values, axes, strict=True):
        against_prediction(axis, measured["k"], measured.sel(ell=ell), linear.sel(ell=ell), limits)
        axis.set(title=rf"$\ell = {ell}$")
    axes[0].set(ylabel=label)
    legend(axes[-1], {"Kaiser": ":"}, **BESIDE)


def multipoles_trusted(run: xr.DataTree) -> xr.DataArray:
    """Up to where (h/Mpc) they hold to about 5% of the monopole, over `redshift`."""
    return k_trusted(run.attrs["config"], trusted(run)["k_trusted_cb"])


def _draw_multipoles(figure: Any, run: xr.DataTree) -> None:
    power = spectra_of(run)
    pair = (power[f"P_cb_multipoles{end}"] / power["P_cb_linear"] for end in ("", "_linear"))
    measured, linear = pair
    _by_order(figure, measured, linear, multipoles_trusted(run), r"$P_\ell/P_\mathrm{linear}$")
    figure.suptitle(f"Cold matter in redshift space, {mass_label(run)}")


def _draw_multipoles_change(figure: Any, run: xr.DataTree, reference: xr.DataTree) -> None:
    """Over the monopole, as the others pass through zero."""
    ours, theirs = on_shared_shells(spectra_of(run), spectra_of(reference))
    measured, linear = (
        (ours[name] - theirs[name]) / theirs[name].sel(ell=0, drop=True)
        for name in ("P_cb_multipoles", "P_cb_multipoles_linear")
    )
    _by_order(figure, measured, linear, shared_limit(run, reference), r"$\Delta P_\ell/P_0$")
    title_ratio(figure, run, reference, "Cold matter in redshift space, {} less {}")

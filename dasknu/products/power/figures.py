"""The power spectra in `dasknu plot`."""

from functools import partial
from typing import Any

import xarray as xr

from dasknu.analysis.style import (
    Sheets,
    colours,
    legend,
    mark,
    mass_label,
    over_k,
    title_ratio,
)
from dasknu.products.power.stored import ratios, spectra_of, trusted

_WIDE_RATIO = 100


def draw_spectra(figure: Any, run: xr.DataTree, **margins: float) -> None:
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
        # Beyond a cut-off in the linear spectrum, the ratio spans many decades.
        is_wide = bottom.get_ylim()[1] > _WIDE_RATIO
        bottom.set(ylabel="over linear", yscale="log" if is_wide else "linear")
        for axis in top, bottom:
            over_k(axis, limits)
        top.set(xlabel="")
    legend(axes[0, -1], {"linear": ":"}, loc="lower left", ncols=1 + spectra.sizes["redshift"] // 6)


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


def sheets(run: xr.DataTree, reference: xr.DataTree | None) -> Sheets:
    jobs: Sheets = {}
    if reference is not None:
        jobs["suppression"] = (4.0, 3.1), partial(_draw_suppression, run=run, reference=reference)
    width = 7.0 if spectra_of(run)["P_nu"].notnull().any() else 3.8
    jobs["spectra"] = (width, 3.9), partial(draw_spectra, run=run)
    return jobs

"""A suite in `dasknu plot`."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.ticker import LogLocator, NullFormatter

from dasknu.analysis.style import Sheets, colours, legend, over_k, plain, sheet, write_sheets
from dasknu.errors import InputError
from dasknu.store.folder import Folder
from dasknu.store.location import folder_at
from dasknu.suite.reports.ensembles import (
    Curves,
    Ensemble,
    Slope,
    ensembles_of,
    open_summary,
    responses,
    text,
)

_MOST_LABELS = 8
_MOST_CURVES = 200
_LEAST_FOR_COVARIANCE = 3


def _finish(axis: Any, curves: list[Any], styles: dict[str, str] | None = None) -> None:
    over_k(axis, xr.DataArray([each.k_trusted for each in curves]))
    if styles or axis.get_legend_handles_labels()[0]:
        legend(axis, styles or {})


def _draw_means(figure: Any, ensembles: list[Ensemble], redshift: float) -> None:
    shown, has_scatter = ensembles[:_MOST_CURVES], len(ensembles[0].power.values) > 1
    axes = (
        figure.subplots(2, sharex=True, height_ratios=[3, 1.5])
        if has_scatter
        else [figure.subplots()]
    )
    for each, colour in zip(shown, colours(len(shown)), strict=True):
        k, mean, scatter = each.power.k, each.power.mean, each.power.scatter
        label = plain(each.label) if len(shown) <= _MOST_LABELS else None
        axes[0].loglog(k, mean, color=colour, label=label or None)
        axes[0].fill_between(k, mean - scatter, mean + scatter, color=colour, alpha=0.25, lw=0)
        if has_scatter:
            axes[1].loglog(k, scatter / mean, color=colour)
    title = f"Total matter at $z = {redshift:g}$"
    title += f", {len(shown[0].power.values)} seeds" * has_scatter
    axes[0].set(title=title, ylabel=r"$P\ [(\mathrm{Mpc}/h)^3]$")
    _finish(axes[0], [each.power for each in shown])
    if has_scatter:
        axes[1].loglog(shown[0].power.k, np.sqrt(2 / shown[0].modes), color="0.3", ls=":")
        axes[0].set(xlabel="")
        axes[1].set(ylabel="Scatter over mean")
        axes[1].yaxis.set(major_locator=LogLocator(subs=(1, 3)), major_formatter="{x:g}")
        axes[1].yaxis.set_minor_formatter(NullFormatter())
        _finish(axes[1], [each.power for each in shown], {"Gaussian, free amplitudes": ":"})


def _draw_ratios(axis: Any, ratios: list[tuple[str, Curves]], title: str) -> None:
    ratios = ratios[:_MOST_CURVES]
    for (label, ratio), colour in zip(ratios, colours(len(ratios)), strict=True):
        name = plain(label) if len(ratios) <= _MOST_LABELS and label else None
        errors = ratio.error if len(ratio.values) > 1 else None
        axis.errorbar(ratio.k, ratio.mean, errors, color=colour, elinewidth=0.8, label=name)
    axis.axhline(1, color="0.6", lw=0.6, zorder=0)
    axis.set(xscale="log", title=plain(title), ylabel="Ratio of total matter power")
    _finish(axis, [ratio for _, ratio in ratios])


def _draw_suppression(figure: Any, ratios: list[tuple[str, Curves]], redshift: float) -> None:
    _draw_ratios(figure.subplots(), ratios, f"Over the massless twin, at z = {redshift:g}")


def _draw_responses(
    figure: Any, found: dict[str, Any], first: Ensemble, columns: int, redshift: float
) -> None:
    figure.suptitle(f"The response at $z = {redshift:g}$")
    axes = figure.subplots(-(-len(found) // columns), columns, squeeze=False).ravel()
    for axis, (key, response) in zip(axes, found.items(), strict=False):
        name = key.rpartition(".")[2]
        if isinstance(response, Slope):
            axis.errorbar(response.k, response.change, response.error, elinewidth=0.8)
            axis.axhline(0, color="0.6", lw=0.6, zorder=0)
            title = f"{name} from {text(response.low)} to {text(response.high)}"
            axis.set(xscale="log", title=title, ylabel=r"Change of $\ln P$, in a linear fit")
            _finish(axis, [response])
        else:
            ratios = [(f"{name} = {text(value)}", ratio) for value, ratio in response.items()]
            _draw_ratios(axis, ratios, f"Over {name} = {text(first.keys[key])}")
    for axis in axes[len(found) :]:
        axis.remove()


def _draw_correlation(figure: Any, power: Curves) -> None:
    axis = figure.subplots()
    matrix = np.corrcoef(list(power.values.values()), rowvar=False)
    shown = axis.pcolormesh(power.k, power.k, np.atleast_2d(matrix), cmap="RdBu_r", vmin=-1, vmax=1)
    if power.k_trusted < power.k[-1]:
        corner = [0, power.k_trusted, power.k_trusted]
        axis.set(xlim=axis.get_xlim(), ylim=axis.get_ylim())
        axis.plot(corner, corner[::-1], "k--", lw=0.8)
    figure.colorbar(shown, ax=axis, label="Correlation of total matter power")
    label = r"$k\ [h/\mathrm{Mpc}]$"
    axis.set(title=f"{len(power.values)} seeds", xlabel=label, ylabel=label, aspect="equal")


def _sheets(summary: Folder) -> Sheets:
    """The first is the one that says most."""
    redshift, ensembles = ensembles_of(open_summary(summary))
    if not ensembles:
        raise InputError("This suite has no complete run yet.")
    sheets: Sheets = {}
    if ratios := [(each.label, each.suppression) for each in ensembles if each.suppression]:
        draw = partial(_draw_suppression, ratios=ratios, redshift=redshift)
        sheets["suppression"] = (4.2, 3.3), draw
    if found := responses(ensembles):
        columns = min(len(found), 2)
        size = 3.6 * columns + 0.6, 3.1 * -(-len(found) // columns) + 0.2
        sheets["response"] = (
            size,
            partial(
                _draw_responses, found=found, first=ensembles[0], columns=columns, redshift=redshift
            ),
        )
    sheets["spectra"] = (4.4, 4.4), partial(_draw_means, ensembles=ensembles, redshift=redshift)
    if len((power := ensembles[0].power).values) >= _LEAST_FOR_COVARIANCE:
        sheets["correlation"] = (4.2, 3.4), partial(_draw_correlation, power=power)
    return sheets


def plot_suite(summary: Folder, target: str | None, suffix: str) -> list[str]:
    """Write each figure that the suite has the data for, and return where."""
    folder, sheets = folder_at(target or f"{summary.parent}-figures"), _sheets(summary)
    return write_sheets(folder, sheets, suffix)


def summarise(suite: Folder) -> str:
    """Write one figure beside the suite's folder, and return where."""
    size, draw = next(iter(_sheets(suite).values()))
    with sheet(suite.parent, f"{suite.name}.png", size) as figure:
        draw(figure)
    return f"{suite}.png"

"""Bispectra in `dasknu plot`."""

import logging
from collections.abc import Iterator
from functools import partial
from typing import Any

import xarray as xr

from dasknu.analysis.style import (
    BESIDE,
    Sheets,
    against_prediction,
    colours,
    legend,
    mass_label,
    title_ratio,
)
from dasknu.errors import InputError
from dasknu.products.bispectrum import stored
from dasknu.products.power.stored import shared_limit, trusted

logger = logging.getLogger(__name__)

_WIDE = 7.0, 2.7


def sheets(run: xr.DataTree, reference: xr.DataTree | None) -> Sheets:
    jobs: Sheets = {"bispectrum": (_WIDE, partial(_draw_bispectrum, run=run))}
    if reference is None:
        return jobs
    try:
        stored.bispectrum_ratios(run, reference)
    except InputError as error:
        logger.warning("Left out bispectrum-relative: %s", error)
    else:
        draw = partial(_draw_bispectrum_ratio, run=run, reference=reference)
        jobs["bispectrum-relative"] = _WIDE, draw
    return jobs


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
        against_prediction(axis, data["k1"], B.where(B > 0), tree, trusted(run)["k_trusted_cb"])
    figure.axes[0].set(ylabel=r"$B\ [(\mathrm{Mpc}/h)^6]$")
    axis.plot([], [], "o", ms=3, mfc="none", color="0.3", label="negative")
    legend(axis, {"tree level": ":"}, **BESIDE)
    figure.suptitle(f"Bispectrum of cold matter, {mass_label(run)}")


def _draw_bispectrum_ratio(figure: Any, run: xr.DataTree, reference: xr.DataTree) -> None:
    for axis, data in _shapes(figure, stored.bispectrum_ratios(run, reference)):
        tree = data["B_total_tree"]
        against_prediction(axis, data["k1"], data["B_total"], tree, shared_limit(run, reference))
        # Where one box's B is near zero, its ratio is anything.
        low, high = min(float(tree.min()), 1), max(float(tree.max()), 1)
        margin = max(0.6 * (high - low), 0.02)
        axis.set(ylim=(low - margin, high + margin))
    figure.axes[0].set(ylabel="Ratio of total matter's $B$")
    legend(axis, {"tree level": ":"}, **BESIDE)
    title_ratio(figure, run, reference)

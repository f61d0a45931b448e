"""Figures of any statistic, from its curves."""

import textwrap
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.ticker import LogLocator, NullFormatter

from dasknu.analysis.curves import Curve
from dasknu.analysis.style import colours, legend, plain
from dasknu.analysis.tables import units_of

_COLUMNS = 3
_PANEL = 3.6, 3.0
"""Inches."""
_TITLE_WIDTH = 44
"""Characters that fit over a panel."""
_LOGARITHMIC = 12
"""The ratio of greatest to least from which an axis is logarithmic."""


def size_of(panels: int) -> tuple[float, float]:
    """Inches."""
    return _PANEL[0] * min(panels, _COLUMNS), _PANEL[1] * -(-panels // _COLUMNS) + 0.3


def panels_of(figure: Any, count: int) -> list[Any]:
    shape = -(-count // _COLUMNS), min(count, _COLUMNS)
    return [figure.add_subplot(*shape, index + 1) for index in range(count)]


def wrapped(title: str, panels: int = 1) -> str:
    """Plain text, broken to fit over so many panels."""
    return plain(textwrap.fill(title, _TITLE_WIDTH * min(panels, _COLUMNS)))


def label_of(array: xr.DataArray) -> str:
    return plain(f"{array.name} [{units}]" if (units := units_of(array)) else str(array.name))


def scale_of(values: Any) -> str:
    known = np.asarray(values, "f8")[np.isfinite(values)]
    return "log" if known.size and 0 < _LOGARITHMIC * known.min() < known.max() else "linear"


def scale_along(axis: Any, along: xr.DataArray, shown: np.ndarray) -> None:
    """Label the horizontal axis, and scale it for the values that are `shown` on it."""
    axis.set(xlabel=label_of(along), xscale=(scale := scale_of(shown)))
    if scale == "log":
        axis.xaxis.set_minor_formatter(NullFormatter())
        if np.nanmax(shown) < min(300 * np.nanmin(shown), 1e5):
            axis.xaxis.set(major_locator=LogLocator(subs=(1, 3)), major_formatter="{x:g}")


def draw_curves(figure: Any, curves: list[Curve], are_ratios: bool = False) -> None:
    """A panel for each of one run's curves, with a line for each redshift."""
    for axis, curve in zip(panels_of(figure, len(curves)), curves, strict=True):
        values, redshifts = curve.values, curve.values["redshift"].values
        if curve.axis is None:
            axis.plot(redshifts, values, "o-", ms=3.5, color=colours(1)[0])
            axis.set(xlabel="Redshift")
        else:
            for row, z, colour in zip(
                values.values, redshifts, colours(len(redshifts)), strict=True
            ):
                axis.plot(curve.axis, row, ".-", ms=3, color=colour, label=f"$z = {z:g}$")
            scale_along(axis, curve.axis, curve.axis.values)
            legend(axis, {})
        label = f"Ratio of {label_of(values)}" if are_ratios else label_of(values)
        axis.set(ylabel=label, yscale=scale_of(values.values))
        axis.set_title(wrapped(curve.title), fontsize=9)

"""The panels of a suite's figures, for any statistic."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from dasknu.analysis.curve_figures import label_of, scale_along, scale_of
from dasknu.analysis.style import colours, legend, over_k, plain
from dasknu.suite.reports.ensembles import Statistic, equation, text
from dasknu.suite.reports.responses import Slope
from dasknu.suite.reports.series import Series
from dasknu.suite.reports.symbols import symbol_of

_MOST_LABELS = 8
_MOST_CURVES = 200


class Line(NamedTuple):
    series: Series
    colour: Any
    label: str | None


def coloured(named: Sequence[tuple[str, Series]]) -> list[Line]:
    """As many as a panel can show, with labels if it has room for them."""
    named = named[:_MOST_CURVES]
    return [
        Line(series, colour, plain(label) if label and len(named) <= _MOST_LABELS else None)
        for (label, series), colour in zip(named, colours(len(named)), strict=True)
    ]


def finish(
    axis: Any, statistic: Statistic, shown: Sequence[Series | Slope], styles: Any = None
) -> None:
    """Label the horizontal axis, and shade it where the curves are not trusted."""
    if (along := statistic.curve.axis) is None:
        axis.set(xticks=[])
    elif along.name == "k" and along.attrs.get("units") == "h/Mpc" and shown[0].x.min() > 0:
        axis.set(xscale="log")
        over_k(axis, xr.DataArray([each.trusted.high for each in shown]))
    else:
        scale_along(axis, along, np.concatenate([each.x for each in shown]))
        left, right = axis.get_xlim()
        low = np.clip(max(each.trusted.low for each in shown), left, right)
        high = np.clip(min(each.trusted.high for each in shown), low, right)
        for span in (left, low), (high, right):
            axis.axvspan(*span, color="0.92", lw=0, zorder=-1)
        axis.set(xlim=(left, right))
    if styles or axis.get_legend_handles_labels()[0]:
        legend(axis, styles or {})


def _draw(axis: Any, line: Line, index: int, values: np.ndarray, errors: Any) -> None:
    """A curve, or for a single number a point beside those of the other lines."""
    is_point = len(values) == 1
    x = [index] if is_point and not line.series.x[0] else line.series.x
    errors = errors if len(line.series.values) > 1 else None
    look = {"color": line.colour, "label": line.label, "marker": "o" if is_point else None}
    axis.errorbar(x, values, errors, elinewidth=0.8, ms=3.5, **look)


def draw_means(axis: Any, statistic: Statistic) -> None:
    """With the scatter of the seeds."""
    lines = coloured([(each.label, each.series) for each in statistic.ensembles])
    for index, line in enumerate(lines):
        x, mean, scatter = line.series.x, line.series.mean, line.series.scatter
        _draw(axis, line, index, mean, scatter if len(x) == 1 else None)
        axis.fill_between(x, mean - scatter, mean + scatter, color=line.colour, alpha=0.25, lw=0)
    means = np.concatenate([line.series.mean for line in lines])
    scale = scale_of(means[means > 0] if statistic.has_ratios else means)
    axis.set(yscale=scale, ylabel=label_of(statistic.curve.values), title="Mean and scatter")
    finish(axis, statistic, [line.series for line in lines])


def _draw_changes(
    axis: Any, statistic: Statistic, named: list[tuple[str, Series]], of: str
) -> None:
    for index, line in enumerate(lines := coloured(named)):
        _draw(axis, line, index, line.series.mean, line.series.error)
    axis.axhline(statistic.has_ratios, color="0.6", lw=0.6, zorder=0)
    word, label = ("Over", "Ratio") if statistic.has_ratios else ("Minus", "Difference")
    axis.set(title=plain(f"{word} {of}"), ylabel=label)
    finish(axis, statistic, [line.series for line in lines])


def draw_twins(axis: Any, statistic: Statistic) -> None:
    named = [(e.label, e.against_twins) for e in statistic.ensembles if e.against_twins]
    _draw_changes(axis, statistic, named, "the massless twin")


def draw_response(
    axis: Any, statistic: Statistic, key: str, response: dict[Any, Series] | Slope
) -> None:
    if isinstance(response, dict):
        named = [(equation(key, value), each) for value, each in response.items()]
        _draw_changes(axis, statistic, named, equation(key, statistic.ensembles[0].keys[key]))
        return
    name = key.rpartition(".")[2]
    marker = "o" if len(response.x) == 1 else None
    axis.errorbar(response.x, response.change, response.error, elinewidth=0.8, marker=marker)
    axis.axhline(0, color="0.6", lw=0.6, zorder=0)
    title = plain(f"{name} from {text(response.low)} to {text(response.high)}")
    label = "Change of the logarithm" if statistic.has_ratios else "Change"
    axis.set(title=title, ylabel=f"{label}, in a linear fit")
    finish(axis, statistic, [response])


def draw_derivative(axis: Any, statistic: Statistic, key: str, series: Series) -> None:
    (line,) = coloured([("", series)])
    _draw(axis, line, 0, series.mean, series.error)
    axis.axhline(0, color="0.6", lw=0.6, zorder=0)
    name = plain(f"{'ln ' * statistic.has_ratios}{statistic.curve.values.name}")
    axis.set(ylabel=f"d {name} / d {symbol_of(key, is_divisor=True)}")
    finish(axis, statistic, [series])

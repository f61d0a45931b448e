"""The response of a statistic to each key that a suite varies."""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from dasknu.suite.reading.stencils import WEIGHTS
from dasknu.suite.reports.ensembles import Statistic
from dasknu.suite.reports.series import Range, Series, shared_bins


def steps_from_first(statistic: Statistic, key: str) -> dict[Any, Series]:
    """Against the first ensemble, by the value of `key`, where only that differs."""
    (first, *others), found = statistic.ensembles, {}
    for other in others:
        is_step = all(other.keys[name] == v for name, v in first.keys.items() if name != key)
        if is_step and (change := other.series.against(first.series, statistic.has_ratios)):
            found[other.keys[key]] = change
    return found


@dataclass(frozen=True)
class Slope:
    """A statistic's change over `x` as a key goes from `low` to `high`, and its standard error.

    It is that of the logarithm if the statistic `has_ratios`.
    """

    low: float
    high: float
    x: np.ndarray
    change: np.ndarray
    error: np.ndarray
    trusted: Range


def slopes(statistic: Statistic) -> dict[str, Slope]:
    """Of a least-squares plane, for keys that vary together as in a hypercube.

    Empty if the ensembles have other bins, or are too few to tell the keys apart.
    """
    ensembles = statistic.ensembles
    series, columns, spans = [each.series for each in ensembles], [np.ones(len(ensembles))], {}
    for key in ensembles[0].keys:
        values = [each.keys[key] for each in ensembles]
        if len(set(values)) > 1 and all(type(value) in (int, float) for value in values):
            low, high = min(values), max(values)
            spans[key] = len(columns), low, high
            columns.append((np.array(values) - low) / (high - low))
        else:
            kinds = list(dict.fromkeys(values))[1:]
            columns += [np.array([value == kind for value in values], float) for kind in kinds]
    design, bins = np.array(columns).T, shared_bins(series)
    means = np.array([each.mean[own] for each, own in zip(series, bins, strict=True)])
    x = series[0].x[bins[0]]
    if statistic.has_ratios:
        # Noise can take a spectrum below zero.
        is_kept = (means > 0).all(axis=0)
        means, x = np.log(means[:, is_kept]), x[is_kept]
    if not len(x) or np.linalg.matrix_rank(design) < len(columns):
        return {}
    fit, spare = np.linalg.lstsq(design, means)[0], len(design) - len(columns)
    variance = ((means - design @ fit) ** 2).sum(axis=0) / (spare or np.nan)
    weights = np.diag(np.linalg.inv(design.T @ design))
    trusted = reduce(Range.within, (each.trusted for each in series))
    return {
        key: Slope(low, high, x, fit[index], np.sqrt(weights[index] * variance), trusted)
        for key, (index, low, high) in spans.items()
    }


def responses(statistic: Statistic) -> dict[str, dict[Any, Series] | Slope]:
    """For each key that has one: exact steps where the suite holds them, or else a slope.

    A suite with stencils has `derivatives` instead.
    """
    if len(statistic.ensembles) < 2 or statistic.stencils:
        return {}
    fitted, keys = slopes(statistic), statistic.ensembles[0].keys
    found = {key: steps_from_first(statistic, key) or fitted.get(key) for key in keys}
    return {key: response for key, response in found.items() if response}


def derivatives(statistic: Statistic) -> dict[str, Series]:
    """By each key whose runs are there, and seed by seed.

    If the statistic `has_ratios`, it is divided by the base's, to give that of its logarithm.
    """
    series, found = {each.offset: each.series for each in statistic.ensembles}, {}
    for stencil in statistic.stencils:
        weights = {0: 0.0} | WEIGHTS[stencil.kind]
        offsets = [stencil.offset(steps) for steps in weights]
        if not all(offset in series for offset in offsets):
            continue
        points, values = [series[offset] for offset in offsets], {}
        bins = shared_bins(points)
        for seed in sorted(set.intersection(*(set(each.values) for each in points))):
            rows = np.array([p.values[seed][own] for p, own in zip(points, bins, strict=True)])
            change = np.array(list(weights.values())) @ rows / stencil.step
            values[seed] = change / rows[0] if statistic.has_ratios else change
        if values and len(bins[0]):
            trusted = reduce(Range.within, (each.trusted for each in points))
            found[stencil.key] = Series(points[0].x[bins[0]], values, trusted)
    return found

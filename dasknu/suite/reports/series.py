"""One curve of a statistic in several independent realisations."""

from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np


class Range(NamedTuple):
    low: float
    high: float

    def within(self, other: "Range") -> "Range":
        return Range(max(self.low, other.low), min(self.high, other.high))


@dataclass(frozen=True)
class Series:
    x: np.ndarray
    """The bins on the curve's axis."""
    values: dict[Any, np.ndarray]
    """By seed."""
    trusted: Range
    """Of `x`."""

    @property
    def mean(self) -> np.ndarray:
        return np.mean(list(self.values.values()), axis=0)

    @property
    def scatter(self) -> np.ndarray:
        """The standard deviation of one realisation; NaN if there is only one."""
        rows = list(self.values.values())
        return np.std(rows, axis=0, ddof=1) if len(rows) > 1 else np.full(len(self.x), np.nan)

    @property
    def error(self) -> np.ndarray:
        """Of the mean."""
        return self.scatter / np.sqrt(len(self.values))

    def against(self, other: "Series", is_ratio: bool) -> "Series | None":
        """The ratio or the difference, seed by seed, in the bins that both have.

        None if they share no seed or no bin.
        """
        (ours, theirs), seeds = shared_bins([self, other]), self.values.keys() & other.values.keys()
        if not len(ours) or not seeds:
            return None
        compare = np.divide if is_ratio else np.subtract
        values = {s: compare(self.values[s][ours], other.values[s][theirs]) for s in sorted(seeds)}
        return Series(self.x[ours], values, self.trusted.within(other.trusted))


def shared_bins(series: list[Series]) -> list[np.ndarray]:
    """For each, the indices of the bins that all have. Nothing is interpolated."""
    if all(np.array_equal(each.x, series[0].x) for each in series):
        return [np.arange(len(series[0].x))] * len(series)
    # Two machines of a cluster may differ in the last digits.
    rounded = [np.array([float(f"{x:.9g}") for x in each.x]) for each in series]
    shared = reduce(np.intersect1d, rounded)
    return [np.intersect1d(each, shared, return_indices=True)[1] for each in rounded]

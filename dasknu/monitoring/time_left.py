"""The time that a run's steps still need.

The plan forecasts the work of every step, which grows when the neutrinos start and as matter
clusters. The latest steps say how far the forecast is off, and how long a unit of work takes.

The constants are judgements. With them, `scripts/validation/running/time_left.py` finds the figure
within a factor of 1.5 of the truth.
"""

from collections import deque
from typing import Any

import numpy as np

from dasknu.plan import Plan
from dasknu.planning.work import Work

_MOST_STEPS = 200
"""The most steps that are looked back on. Those are the later half of the steps so far, since the
pace of early ones says little of the rest."""

_LEAST_STEPS = 3
"""Before the first figure. Fewer have no median that tells a step that compiled from the others."""

_SLOWEST = 4
"""A step whose pace is over this many times the median compiled a kernel, and is left out. A lower
factor would also leave out steps that are truly slow."""

_DOUBT = 0.01
"""The share of a kind of work that must be done before its count weighs as much as its forecast.
So a kind that has hardly begun is taken as forecast."""

_SKIPPED = 0.75
"""The earlier share of the steps looked back on, which the forecast's correction leaves out. Its
error grows with the clusters, and counts have no noise that more steps would average out."""


class TimeLeft:
    """Takes rows of the step log, from scale factor `a` on."""

    def __init__(self, plan: Plan, a: float) -> None:
        self._work, self._a, self._a_matter = Work(plan), a, a
        self._forecast = self._work.forecast()
        self._steps: deque[tuple[float, float, np.ndarray]] = deque(maxlen=2 * _MOST_STEPS)

    def _forecast_until(self, a: float) -> np.ndarray:
        forecast = self._forecast
        return np.array([np.interp(a, forecast.ends, column) for column in forecast.work.T])

    def add(self, row: dict[str, Any]) -> None:
        work = self._work.of_neutrinos(self._a, row["fluid_steps"])
        if row["a_matter"] != self._a_matter:
            work += self._work.of_matter(self._a, row["pair_steps"], row["pairs"])
        work = np.append(work, self._work.reading(self._a, row["a"]))
        self._steps.append((self._a, row["wall_time"], work))
        self._a, self._a_matter = row["a"], row["a_matter"]

    def share_done(self) -> float:
        return float(self._forecast_until(self._a).sum() / self._forecast.work[-1].sum())

    def seconds(self) -> float | None:
        """None until a few steps have ended."""
        if len(self._steps) < _LEAST_STEPS:
            return None
        starts, times, works = zip(*list(self._steps)[len(self._steps) // 2 - 1 :], strict=True)
        counted = np.array(works)
        pace = np.array(times) / counted.sum(axis=1)
        weights = counted.sum(axis=1) * (pace <= _SLOWEST * np.median(pace))
        now, total = self._forecast_until(self._a), self._forecast.work[-1]
        doubt = _DOUBT * total + 1
        since = int(_SKIPPED * len(starts))
        done, due = counted[since:].sum(axis=0), now - self._forecast_until(starts[since])
        error = (done + doubt) / (due + doubt)
        return float(np.average(pace, weights=weights) * error @ (total - now))

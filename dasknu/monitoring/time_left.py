"""The time that a run's steps still need.

The plan forecasts the work of every step, which grows when the neutrinos start and as matter
clusters. The latest steps say how far the forecast is off, and how long a unit of work takes.
"""

from collections import deque
from typing import Any

import numpy as np

from dasknu.plan import Plan
from dasknu.planning.work import Work

_MOST_STEPS = 200
"""That are looked back on."""


class TimeLeft:
    """Takes rows of the step log, from scale factor `a` on."""

    def __init__(self, plan: Plan, a: float) -> None:
        self._work, self._a = Work(plan), a
        self._ends, self._forecast = self._work.forecast()
        self._steps: deque[tuple[float, float, np.ndarray]] = deque(maxlen=2 * _MOST_STEPS)

    def _forecast_until(self, a: float) -> np.ndarray:
        return np.array([np.interp(a, self._ends, column) for column in self._forecast.T])

    def add(self, row: dict[str, Any]) -> None:
        work = self._work.of_step(self._a, row["fluid_steps"], row["pair_steps"], row["pairs"])
        work = np.append(work, self._work.reading(self._a, row["a"]))
        self._steps.append((self._a, row["wall_time"], work))
        self._a = row["a"]

    def share_done(self) -> float:
        return float(self._forecast_until(self._a).sum() / self._forecast[-1].sum())

    def seconds(self) -> float | None:
        """None until a few steps have ended."""
        if len(self._steps) < 3:
            return None
        starts, times, works = zip(*list(self._steps)[len(self._steps) // 2 - 1 :], strict=True)
        counted = np.array(works)
        pace = np.array(times) / counted.sum(axis=1)
        # A step that compiled a kernel says nothing of the others.
        weights = counted.sum(axis=1) * (pace <= 4 * np.median(pace))
        now, total = self._forecast_until(self._a), self._forecast[-1]
        # A kind of work that has hardly begun is taken as forecast.
        doubt = 0.01 * total + 1
        # The forecast's error grows with the clusters, and counts have no noise to average out.
        since = 3 * len(starts) // 4
        done, due = counted[since:].sum(axis=0), now - self._forecast_until(starts[since])
        error = (done + doubt) / (due + doubt)
        return float(np.average(pace, weights=weights) * error @ (total - now))

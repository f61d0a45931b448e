"""The time that a run's steps still need.

The plan forecasts the work of every step, which grows when the neutrinos start and as matter
clusters. The latest steps say how far the forecast is off, and how long a unit of work takes.
"""

from collections import deque
from math import sqrt
from typing import Any

import numpy as np

from dasknu.driver.planning.needs import planned_steps
from dasknu.driver.planning.plan import Plan
from dasknu.physics.time_steps import whole_steps

# Work, in nanoseconds of one core. Only the ratios matter.
_STAGE = 2e6  # Dask's share of a step or sub-step
_MESH_POINT = 45.0  # a particle or a cell, in a step of gravity
_FLUID_CELL = 60.0  # in a step of the fluid
_PAIRED_PARTICLE, _PAIR = 180.0, 0.6  # in a sub-step
_READING = 600.0  # of linear theory at a particle

_NEIGHBOURS = 29.0
"""The pairs evaluated for a particle of a lattice, over the particles in a cube of their reach."""

_HALO_PULL = 1.5e-4
"""h/Mpc. Once haloes exist, sub-steps last about sqrt(softening / (this × a)) at any resolution."""

_COLLAPSE = 0.5
"""The linear rms of δ on the particles' lattice when the first haloes form."""

_MOST_STEPS = 200
"""That are looked back on."""


class TimeLeft:
    """Takes rows of the step log, from scale factor `a` on."""

    def __init__(self, plan: Plan, a: float) -> None:
        self._plan, self._a = plan, a
        ends, works = [plan.a_initial], [np.zeros(4)]
        for start, end, pieces, fluid_steps in planned_steps(plan):
            pair_steps, pairs = self._expected_pairs(start, end, pieces)
            ends.append(end)
            each = self._work(start, fluid_steps / pieces, pair_steps, pairs)
            works.append(np.append(pieces * each, self._reading(start, end)))
        self._ends, self._forecast = ends, np.cumsum(works, axis=0)
        self._steps: deque[tuple[float, float, np.ndarray]] = deque(maxlen=2 * _MOST_STEPS)

    def _work(self, a: float, fluid_steps: float, pair_steps: int, pairs: float) -> np.ndarray:
        """Of a step from `a`: on meshes, in fluids, and in sub-steps of `pairs` pairs each."""
        matter = self._plan.matter
        live = [each for each in self._plan.neutrinos if a >= each.a_start]
        points = matter.per_side**3 + matter.scheme.n**3 + sum(each.points()[0] for each in live)
        cells = max((each.n**3 for each in live), default=0)
        return np.array(
            [
                _STAGE + _MESH_POINT * points,
                fluid_steps * (_STAGE + _FLUID_CELL * cells),
                pair_steps * (_STAGE + _PAIRED_PARTICLE * matter.per_side**3 + _PAIR * pairs),
            ]
        )

    def _reading(self, a: float, end: float) -> float:
        """The work of the step from `a` to `end` that only a first step, or an output, has."""
        return _READING * sum(
            each.points()[1] * ((a == each.a_start) + (end in each.outputs))
            for each in self._plan.neutrinos
            if a >= each.a_start
        )

    def _expected_pairs(self, a: float, end: float, pieces: float) -> tuple[int, float]:
        """The sub-steps in each of the `pieces` steps from `a` to `end`, and the pairs in one."""
        matter, spectrum = self._plan.matter, self._plan.spectrum
        if not matter.pairs or a < matter.a_switch:
            return 0, 0.0
        count, lowest = matter.per_side**3, 2 * np.pi / matter.box_size
        span = float(spectrum.background.tau(end) - spectrum.background.tau(a)) / pieces
        formed = min(spectrum.rms(lowest, lowest * matter.per_side / 2, a) / _COLLAPSE, 1) ** 2
        rate = matter.accuracy * formed * sqrt(_HALO_PULL * a / matter.pairs.softening)
        if not matter.pairs.split:
            return whole_steps(rate * span), count**2
        reach = matter.pairs.split / matter.scheme.n
        # Neighbours outnumber a lattice's by the variance of δ over the pairs' reach.
        excess = spectrum.rms(lowest, max(2 / (reach * matter.box_size), lowest), a) ** 2
        return whole_steps(rate * span), _NEIGHBOURS * reach**3 * count**2 * (1 + excess)

    def _forecast_until(self, a: float) -> np.ndarray:
        return np.array([np.interp(a, self._ends, column) for column in self._forecast.T])

    def add(self, row: dict[str, Any]) -> None:
        work = self._work(self._a, row["fluid_steps"], row["pair_steps"], row["pairs"])
        work = np.append(work, self._reading(self._a, row["a"]))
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

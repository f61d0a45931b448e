"""A forecast of a run's steps, and of the work in each.

Work is in nanoseconds of one core. The costs are rough, and only their ratios matter, since a run
times its own steps. `scripts/validation/running/time_left.py` sets the forecast against real runs.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dasknu.physics.gravity.pairs.pair_recipe import PairWork
from dasknu.physics.time_steps import scale_factor, whole_steps
from dasknu.plan import Plan

_STAGE = 2e6
"""Dask's share of a step or a sub-step, whatever its size."""

_MESH_POINT = 45.0
"""The work of a particle or a cell in a step of gravity."""

_FLUID_CELL = 60.0
"""The work of a cell in a step of the fluid."""

_PAIR = 0.6
"""The work of the force between one pair of particles."""

_READING = 600.0
"""The work of reading linear theory's δf at one neutrino particle."""

_FINEST = 8
"""The most groups into which a forecast cuts a step of the schedule."""


class PlannedStep(NamedTuple):
    """A step, or a group of short ones, from the scale factor `start` to `end`."""

    start: float
    end: float
    gravity_steps: int
    fluid_steps: int
    """Of all fluids together."""


def planned_steps(plan: Plan) -> Iterator[PlannedStep]:
    """The whole run, with a guess at how fast the fluids will flow."""
    outputs, tau = list(map(scale_factor, plan.redshifts)), plan.background.tau
    changes = {a for a in (*plan.starts, plan.matter.a_switch) if plan.a_initial < a < outputs[-1]}
    for a, stop in pairwise(sorted({plan.a_initial, *outputs, *changes})):
        a_output = next(each for each in outputs if each >= stop)
        while a < stop:
            end = plan.schedule.step(a, stop).a
            live = [each for each in plan.neutrinos if a >= each.a_start]
            span, left, pieces = tau(end) - tau(a), tau(stop) - tau(a), 1
            needed = max((each.steps(a, span, a_output).gravity for each in live), default=1)
            if whole_steps(needed) > 1:
                # As the run shortens its step, but several at a time where they are many.
                pieces = whole_steps(needed / _FINEST)
                span = pieces * left / whole_steps(needed * left / span)
                end = float(plan.background.a_of_tau(tau(a) + span))
            fluid_steps = sum(each.steps(a, span, a_output).fluid for each in live)
            yield PlannedStep(a, end, pieces, fluid_steps)
            a = end


class Forecast(NamedTuple):
    ends: list[float]
    """The scale factors between the steps."""
    work: np.ndarray
    """Over (end, kind): the work up to there, of the kinds of `Work.of_step` and `Work.reading`."""


@dataclass(frozen=True)
class Work:
    plan: Plan

    def forecast(self) -> Forecast:
        ends, works = [self.plan.a_initial], [np.zeros(4)]
        for step in planned_steps(self.plan):
            count, expected = step.gravity_steps, self._expected_pairs(step)
            ends.append(step.end)
            each = self.of_step(step.start, step.fluid_steps / count, *expected)
            works.append(np.append(count * each, self.reading(step.start, step.end)))
        return Forecast(ends, np.cumsum(works, axis=0))

    def total(self) -> float:
        """Of all steps, and at least that of one."""
        return max(float(self.forecast().work[-1].sum()), _STAGE)

    def of_step(self, a: float, fluid_steps: float, pair_steps: int, pairs: float) -> np.ndarray:
        """Of a step from `a`: on meshes, in fluids, and in sub-steps that cost `pairs` in all."""
        matter = self.plan.matter
        live = [each for each in self.plan.neutrinos if a >= each.a_start]
        points = matter.points(a) + sum(each.points().moved for each in live)
        cells = max((each.n**3 for each in live), default=0)
        return np.array(
            [
                _STAGE + _MESH_POINT * points,
                fluid_steps * (_STAGE + _FLUID_CELL * cells),
                pair_steps * _STAGE + _PAIR * pairs,
            ]
        )

    def reading(self, a: float, end: float) -> float:
        """The work of the step from `a` to `end` that only a first step, or an output, has."""
        return _READING * sum(
            each.points().read * ((a == each.a_start) + (end in each.outputs))
            for each in self.plan.neutrinos
            if a >= each.a_start
        )

    def _expected_pairs(self, step: PlannedStep) -> PairWork:
        """In each of its steps of gravity."""
        matter, tau, a = self.plan.matter, self.plan.background.tau, step.start
        if a < matter.a_switch:
            return PairWork()
        span = float(tau(step.end) - tau(a)) / step.gravity_steps
        return matter.short_range.expected(matter.lattice, matter.scheme.n, a, span)

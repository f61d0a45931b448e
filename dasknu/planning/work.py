"""A forecast of a run's steps, and of the work in each.

Work is in nanoseconds of one core. The costs are rough, and only their ratios matter, since a run
times its own steps. `scripts/validation/running/time_left.py` sets the forecast against real runs.
"""

from collections.abc import Iterator
from dataclasses import dataclass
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
    matter_steps: int
    """Those of gravity's in which matter moves too."""
    a_matter: float
    """The scale factor that matter has then reached."""


def planned_steps(plan: Plan) -> Iterator[PlannedStep]:
    """The whole run, with a guess at how fast the fluids will flow."""
    a, is_fixed = plan.a_initial, plan.schedule.is_fixed
    for a_output in map(scale_factor, plan.redshifts):
        a_matter = a
        while a < a_output:
            is_due = a == a_matter
            if is_fixed and is_due:
                a_matter = plan.schedule.step(a, a_output).a
            changes = *plan.starts, a_matter if is_fixed else plan.matter.a_switch
            stop = min(each for each in (a_output, *changes) if each > a)
            end, pieces, fluid_steps = _step(plan, a, stop, a_output)
            a_matter = a_matter if is_fixed else end
            moves = int(is_due) if is_fixed else pieces
            yield PlannedStep(a, end, pieces, fluid_steps, moves, a_matter)
            a = end


def _step(plan: Plan, a: float, stop: float, a_output: float) -> tuple[float, int, int]:
    """Its end on the way to `stop`, and its steps of gravity and of the fluids."""
    tau, end = plan.background.tau, plan.schedule.step(a, stop).a
    live = [each for each in plan.neutrinos if a >= each.a_start]
    span, left, pieces = tau(end) - tau(a), tau(stop) - tau(a), 1
    needed = max((each.steps(a, span, a_output).gravity for each in live), default=1)
    if whole_steps(needed) > 1:
        # As the run shortens its step, but several at a time where they are many.
        pieces, count = whole_steps(needed / _FINEST), whole_steps(needed * left / span)
        span = pieces * left / count
        end = float(plan.background.a_of_tau(tau(a) + span))
    return end, pieces, sum(each.steps(a, span, a_output).fluid for each in live)


class Forecast(NamedTuple):
    ends: list[float]
    """The scale factors between the steps."""
    work: np.ndarray
    """Over (end, kind): the work so far, of the kinds of `Work.of_matter` and `Work.reading`."""


@dataclass(frozen=True)
class Work:
    plan: Plan

    def forecast(self) -> Forecast:
        ends, works = [self.plan.a_initial], [np.zeros(4)]
        for step in planned_steps(self.plan):
            count, moves = step.gravity_steps, step.matter_steps
            ends.append(step.end)
            work = count * self.of_neutrinos(step.start, step.fluid_steps / count)
            if moves:
                work += moves * self.of_matter(step.start, *self._expected_pairs(step))
            works.append(np.append(work, self.reading(step.start, step.end)))
        return Forecast(ends, np.cumsum(works, axis=0))

    def total(self) -> float:
        """Of all steps, and at least that of one."""
        return max(float(self.forecast().work[-1].sum()), _STAGE)

    def of_neutrinos(self, a: float, fluid_steps: float) -> np.ndarray:
        """Of their step from `a`: on meshes, in fluids, and in pairs."""
        live = [each for each in self.plan.neutrinos if a >= each.a_start]
        points = sum(each.points().moved for each in live)
        cells = max((each.n**3 for each in live), default=0)
        return np.array(
            [_STAGE + _MESH_POINT * points, fluid_steps * (_STAGE + _FLUID_CELL * cells), 0.0]
        )

    def of_matter(self, a: float, pair_steps: int, pairs: float) -> np.ndarray:
        """What its step from `a` adds to those, with sub-steps that cost `pairs` in all."""
        mesh = _MESH_POINT * self.plan.matter.points(a)
        return np.array([mesh, 0.0, pair_steps * _STAGE + _PAIR * pairs])

    def reading(self, a: float, end: float) -> float:
        """The work of the step from `a` to `end` that only a first step, or an output, has."""
        return _READING * sum(
            each.points().read * ((a == each.a_start) + (end in each.outputs))
            for each in self.plan.neutrinos
            if a >= each.a_start
        )

    def _expected_pairs(self, step: PlannedStep) -> PairWork:
        """In each of its steps of matter."""
        matter, tau, a = self.plan.matter, self.plan.background.tau, step.start
        if a < matter.a_switch:
            return PairWork()
        span = float(tau(step.a_matter) - tau(a)) / step.matter_steps
        return matter.short_range.expected(matter.lattice, matter.scheme.n, a, span)

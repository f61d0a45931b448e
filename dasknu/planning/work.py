"""A forecast of a run's steps, and of the work in each."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from dasknu.physics.time_steps import scale_factor, whole_steps
from dasknu.plan import Plan

# Work, in nanoseconds of one core. Only the ratios matter.
_STAGE = 2e6  # Dask's share of a step or sub-step
_MESH_POINT = 45.0  # a particle or a cell, in a step of gravity
_FLUID_CELL = 60.0  # in a step of the fluid
_PAIR = 0.6
_READING = 600.0  # of linear theory at a particle

_FINEST = 8
"""The most groups into which a forecast cuts a step of the schedule."""


def planned_steps(plan: Plan) -> Iterator[tuple[float, float, int, int]]:
    """Each step, or group of short ones, with a guess at how fast the fluids will flow.

    Yields its first and last scale factor, and the steps of gravity and of all fluids in it.
    """
    outputs, tau = list(map(scale_factor, plan.redshifts)), plan.background.tau
    changes = {a for a in (*plan.starts, plan.matter.a_switch) if plan.a_initial < a < outputs[-1]}
    for a, stop in pairwise(sorted({plan.a_initial, *outputs, *changes})):
        a_output = next(each for each in outputs if each >= stop)
        while a < stop:
            end = plan.schedule.step(a, stop).a
            live = [each for each in plan.neutrinos if a >= each.a_start]
            span, left, pieces = tau(end) - tau(a), tau(stop) - tau(a), 1
            needed = max((each.steps(a, span, a_output)[0] for each in live), default=1)
            if whole_steps(needed) > 1:
                # As the run shortens its step, but several at a time where they are many.
                pieces = whole_steps(needed / _FINEST)
                span = pieces * left / whole_steps(needed * left / span)
                end = float(plan.background.a_of_tau(tau(a) + span))
            yield a, end, pieces, sum(each.steps(a, span, a_output)[1] for each in live)
            a = end


@dataclass(frozen=True)
class Work:
    plan: Plan

    def forecast(self) -> tuple[list[float], np.ndarray]:
        """The scale factors between the steps, and the work of each kind up to each of them."""
        ends, works = [self.plan.a_initial], [np.zeros(4)]
        for start, end, pieces, fluid_steps in planned_steps(self.plan):
            pair_steps, pairs = self._expected_pairs(start, end, pieces)
            ends.append(end)
            each = self.of_step(start, fluid_steps / pieces, pair_steps, pairs)
            works.append(np.append(pieces * each, self.reading(start, end)))
        return ends, np.cumsum(works, axis=0)

    def total(self) -> float:
        """Of all steps, and at least that of one."""
        return max(float(self.forecast()[1][-1].sum()), _STAGE)

    def of_step(self, a: float, fluid_steps: float, pair_steps: int, pairs: float) -> np.ndarray:
        """Of a step from `a`: on meshes, in fluids, and in sub-steps that cost `pairs` in all."""
        matter = self.plan.matter
        live = [each for each in self.plan.neutrinos if a >= each.a_start]
        points = matter.points(a) + sum(each.points()[0] for each in live)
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
            each.points()[1] * ((a == each.a_start) + (end in each.outputs))
            for each in self.plan.neutrinos
            if a >= each.a_start
        )

    def _expected_pairs(self, a: float, end: float, pieces: float) -> tuple[int, float]:
        """The sub-steps in each of the `pieces` steps from `a` to `end`, and their cost."""
        matter, tau = self.plan.matter, self.plan.background.tau
        if a < matter.a_switch:
            return 0, 0.0
        span = float(tau(end) - tau(a)) / pieces
        return matter.short_range.expected(matter.lattice, matter.scheme.n, a, span)

"""A forecast of a run's steps, and of the work in each."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from math import sqrt

import numpy as np

from dasknu.driver.planning.plan import Plan
from dasknu.physics.time_steps import scale_factor, whole_steps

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
        """Of a step from `a`: on meshes, in fluids, and in sub-steps of `pairs` pairs each."""
        matter = self.plan.matter
        live = [each for each in self.plan.neutrinos if a >= each.a_start]
        points = matter.points(a) + sum(each.points()[0] for each in live)
        cells = max((each.n**3 for each in live), default=0)
        return np.array(
            [
                _STAGE + _MESH_POINT * points,
                fluid_steps * (_STAGE + _FLUID_CELL * cells),
                pair_steps * (_STAGE + _PAIRED_PARTICLE * matter.per_side**3 + _PAIR * pairs),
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
        """The sub-steps in each of the `pieces` steps from `a` to `end`, and the pairs in one."""
        matter, spectrum = self.plan.matter, self.plan.spectrum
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

"""Keeps the workers busy: each step is submitted while the one before it still runs."""

import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from math import nan
from typing import Any

from dasknu.parallel.chunks.blocks import Blocks
from dasknu.parallel.chunks.runner import Runner
from dasknu.parallel.clusters.interpreter import release_memory
from dasknu.physics.model import Model
from dasknu.physics.state import MATTER, REPORT, State
from dasknu.physics.step_hook import StepHook

_HISTORY = 16
"""Steps that the scheduler may remember."""

_LABELLED = 16
"""One step in so many shows its parts on the dashboard. On a large node their tasks would take as
long as the rest of the step."""


class Pipeline:
    """Holds the submitted state. `on_step` gets each step's row of the log when it has ended."""

    def __init__(
        self,
        model: Model,
        runner: Runner,
        on_step: Callable[[dict[str, Any]], None],
        hooks: Mapping[str, StepHook] | None = None,
    ) -> None:
        self.model, self.runner, self._on_step, self._hooks = model, runner, on_step, hooks
        self.state = State(0.0, 0, {})
        self._running: tuple[dict[str, Any], list[Blocks]] | None = None
        self._mark = time.perf_counter()

    def begin(self) -> None:
        """Start from the initial conditions."""
        self.adopt(self.model.initial_state())
        self.adopt(self.model.switch(self.state))

    def adopt(self, lazy: State) -> None:
        """Compute a state that no step made, and go on from it."""
        self._digest(self._submit(lazy))
        self.settle()
        self.tidy()

    def tidy(self) -> None:
        """Have the workers hand back free memory, whose holes may not suit the next work."""
        self.runner.client.run(release_memory, workers=self.runner.workers, on_error="ignore")

    def settle(self) -> State:
        """The state, once the workers have it whole."""
        self.runner.wait(self.state.fields().values())
        self._close_step()
        return self.state

    def restart_clock(self) -> None:
        """Leave the time since the last step out of the next one's."""
        self._mark = time.perf_counter()

    def step(self, a_output: float) -> None:
        """Submit one step towards `a_output`, and wait only for what sets the next one."""
        if self.state.step % _HISTORY == 0:
            self.state = self.state.with_fields(self.runner.cut_history(self.settle().fields()))
        a, limiter = self.model.next_step(self.state, a_output)
        if a == a_output:
            self.tidy()  # This step measures the slow neutrinos, and is a run's peak.
        can_wait = self.model.matter.short_range_at(self.state.a).is_mesh_alone
        by_label = self.state.step % _LABELLED == _LABELLED - 1
        a_matter = self.model.end_of_matter(self.state, a_output)
        if a_matter and (handed_over := self.model.handed_over(self.state, a_matter)):
            self.settle()
            self.adopt(handed_over)
        reports = self._submit(self.model.advance(self.state, a, self._hooks, a_matter), by_label)
        self._close_step()
        matter = [reports[MATTER]] if MATTER in reports else []
        self._digest({k: v for k, v in reports.items() if k != MATTER or not can_wait})
        fluids = [self.state.parts[name].scalars for name in reports if name != MATTER]
        cold = self.state.parts[MATTER].scalars if matter else {}
        row = {
            "step": self.state.step,
            "a": a,
            "a_matter": self.state.a_matter,
            "limiter": limiter,
            "pair_steps": cold.get("pair_steps", 0),
            "pairs": cold.get("pairs", 0),
            "imbalance": cold.get("imbalance", nan),
            "fluid_steps": sum(each.get("substeps", 0) for each in fluids),
            "cells_smoothed": sum(each.get("cells_smoothed", 0) for each in fluids),
            "least_density": min((each.get("least_density", nan) for each in fluids), default=nan),
        }
        self._running = row, matter
        if self.model.is_switching(a):
            self.adopt(self.model.switch(self.settle()))

    def _submit(self, lazy: State, by_label: bool = True) -> dict[str, Blocks]:
        """Make `lazy` the state, which lets go of the old one, and return its parts' reports."""
        fields = lazy.fields()
        awaited = [key for key in fields if key[1] == REPORT and key[0] != MATTER]
        held = self.runner.submit(fields, self.state.fields().values(), awaited, by_label)
        self.state = lazy.with_fields({k: v for k, v in held.items() if k[1] != REPORT})
        return {part: value for (part, field), value in held.items() if field == REPORT}

    def _digest(self, reports: dict[str, Blocks]) -> None:
        for name, blocks in reports.items():
            part = self.model.digest(name, self.state.parts[name], self.runner.fetch(blocks))
            self.state = replace(self.state, parts={**self.state.parts, name: part})

    def _close_step(self) -> None:
        if self._running is None:
            return
        (row, matter), self._running = self._running, None
        self.runner.wait(matter)
        began, self._mark = self._mark, time.perf_counter()
        self._on_step(row | {"wall_time": self._mark - began})

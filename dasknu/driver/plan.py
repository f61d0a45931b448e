"""What a run will need, found without running any perturbations."""

from dataclasses import asdict, dataclass
from itertools import pairwise
from typing import Any

from dasknu.driver import choices, footprint
from dasknu.driver.config import Config
from dasknu.driver.footprint import format_bytes
from dasknu.physics.background import Background
from dasknu.physics.linear import compute_background
from dasknu.physics.neutrinos.start import COURANT, sound_speed, streaming_step
from dasknu.physics.stepping import whole_steps

_TYPICAL_FLOW = 0.005
"""The fluid's fastest flow today, in units of c. It grows about as √a."""


@dataclass(frozen=True)
class Plan:
    densities: dict[str, float]
    """Today's, over the critical density."""
    chunks: tuple[int, int]
    workers: int
    memory_bytes: int
    """At the peak, over all processes."""
    worker_memory_bytes: int
    output_bytes: int
    checkpoint_bytes: int
    """Of one; two exist while the second is written."""
    steps: int
    fluid_steps: int
    neutrino_start_redshifts: list[float]
    cautions: list[str]

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def describe(self) -> str:
        lines = ["Density budget today"]
        lines += [f"  {name:<18}{value:.6f}" for name, value in self.densities.items()]
        steps = f"about {self.steps} of gravity"
        if self.fluid_steps:
            redshifts = ", ".join(f"{z:.3g}" for z in self.neutrino_start_redshifts)
            steps += f", and {self.fluid_steps} of the neutrinos from z = {redshifts}"
        memory = f"{format_bytes(self.memory_bytes)} at the peak"
        if self.workers > 1:
            memory += (
                f", {format_bytes(self.worker_memory_bytes)} on each of {self.workers} workers"
            )
        disk = f"{format_bytes(self.output_bytes)} of output"
        if self.checkpoint_bytes:
            disk += f", and up to two checkpoints of {format_bytes(self.checkpoint_bytes)}"
        lines += [f"Steps   {steps}", "Chunks  {} × {}".format(*self.chunks)]
        return "\n".join([*lines, f"Memory  {memory}", f"Disk    {disk}"])


def make_plan(config: Config, workers: int | None = None) -> Plan:
    """For `workers` workers, or else for those that the config names."""
    workers = workers or choices.unless_auto(config.execution.workers) or 1
    layout, starts = choices.layout_for(config, workers), choices.starts(config)
    workers = min(workers, layout.count)
    background = compute_background(config.cosmology.to_physics())
    merging = 0
    if config.initial_conditions.file:
        from dasknu.driver.imported import merging_bytes

        merging = merging_bytes(config)
    each = footprint.worker_memory(config, layout, workers, merging)
    return Plan(
        background.densities(),
        (layout.px, layout.py),
        workers,
        workers * each + footprint.PROCESS_BYTES * (workers > 1),
        each,
        footprint.output_bytes(config),
        footprint.checkpoint_bytes(config) * (config.execution.checkpoint_every != "never"),
        *_steps(config, background, starts),
        [1 / a - 1 for a in starts],
        choices.cautions(config, starts),
    )


def _steps(config: Config, background: Background, starts: list[float]) -> tuple[int, int]:
    """The steps of gravity and of all fluids, with a guess at how fast these will flow."""
    schedule, stepping = choices.schedule(config), config.time_stepping
    outputs = [choices.scale_factor(z) for z in config.output.redshifts]
    stops = {choices.scale_factor(config.initial_conditions.redshift), *outputs}
    cell, is_fluid = config.box_size / config.neutrinos.grid, config.neutrinos.method == "fluid"
    gravity = fluid = 0.0
    for a, stop in pairwise(sorted(stops | {a for a in starts if a < outputs[-1]})):
        a_output = next(each for each in outputs if each >= stop)
        while a < stop:
            end, pieces = schedule.step(a, stop).a, [1.0]
            span = (background.tau(end) - background.tau(a)) * stepping.accuracy
            for one, start in zip(background.species, starts, strict=True):
                if a >= start and is_fluid:
                    speed = sound_speed(one.w(a)) + _TYPICAL_FLOW * a**0.5
                    fluid += (count := whole_steps(span * speed / (COURANT * cell)))
                    pieces.append(count / stepping.max_subcycles)
                elif a >= start and choices.neutrino_particles(config):
                    pieces.append(
                        span / streaming_step(one.temperature / one.mass, cell, a, a_output)
                    )
            gravity, a = gravity + max(pieces), end
    return round(gravity), round(fluid)

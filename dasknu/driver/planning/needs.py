"""What a run will need, found without running any perturbations."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from itertools import pairwise
from math import isnan, nan
from typing import Any

from dasknu.driver.planning import footprint
from dasknu.driver.planning.cautions import cautions
from dasknu.driver.planning.footprint import format_bytes
from dasknu.driver.planning.plan import Plan, unless_auto
from dasknu.physics.time_steps import scale_factor

_MOST_ROWS = 8


@dataclass(frozen=True)
class Needs:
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
    lattice_mesh_until: float | None
    """The redshift until which a mesh matched to the particles' lattice gives the force."""
    redshifts: list[float]
    k_trusted_cb: list[float]
    """h/Mpc, at each of `redshifts`."""
    k_trusted_nu: list[float] | None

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
        lines += [f"Memory  {memory}", f"Disk    {disk}"]
        if (until := self.lattice_mesh_until) is not None:
            lines.append(f"Force   from a mesh matched to the lattice, until z = {until:.3g}")
        lines.append("Spectra hold to 5% up to")
        hot = self.k_trusted_nu or [nan] * len(self.redshifts)
        rows = list(zip(self.redshifts, self.k_trusted_cb, hot, strict=True))
        shown = rows if len(rows) <= _MOST_ROWS else [*rows[:: -(-len(rows) // 6)], rows[-1]]
        lines += [f"  z = {z:<8g}{trusted_text(row)}" for z, *row in dict.fromkeys(shown)]
        return "\n".join(lines)


def trusted_text(limits: Sequence[float]) -> str:
    """Of the wavenumbers for cold matter and for neutrinos, which may be NaN."""
    named = zip(("k_trusted_cb", "k_trusted_nu"), limits, strict=True)
    return ", ".join(f"{name} = {k:.3g} h/Mpc" for name, k in named if not isnan(k))


def needs_of(plan: Plan, workers: int | None = None) -> Needs:
    """For `workers` workers, or else for those that the config names."""
    workers = workers or unless_auto(plan.config.execution.workers) or 1
    layout, trusted = plan.layout(workers), plan.k_trusted(plan.redshifts)
    workers, melted = min(workers, layout.count), plan.matter.a_melted
    each = footprint.worker_memory(plan, layout, workers)
    return Needs(
        plan.background.densities(),
        (layout.px, layout.py),
        workers,
        workers * each + footprint.PROCESS_BYTES * (workers > 1),
        each,
        footprint.output_bytes(plan),
        footprint.checkpoint_bytes(plan),
        *_steps(plan),
        [1 / a - 1 for a in plan.starts],
        cautions(plan),
        max(1 / melted - 1, plan.redshifts[-1]) if melted else None,
        list(plan.redshifts),
        trusted["k_trusted_cb"],
        trusted["k_trusted_nu"] if plan.neutrinos else None,
    )


def _steps(plan: Plan) -> tuple[int, int]:
    """The steps of gravity and of all fluids."""
    steps = list(planned_steps(plan))
    return round(sum(each[2] for each in steps)), sum(each[3] for each in steps)


def planned_steps(plan: Plan) -> Iterator[tuple[float, float, float, int]]:
    """Each step of the schedule, with a guess at how fast the fluids will flow.

    Yields its first and last scale factor, and the steps of gravity and of all fluids in it.
    """
    outputs, tau = list(map(scale_factor, plan.redshifts)), plan.background.tau
    changes = {a for a in (*plan.starts, plan.matter.a_melted) if plan.a_initial < a < outputs[-1]}
    for a, stop in pairwise(sorted({plan.a_initial, *outputs, *changes})):
        a_output = next(each for each in outputs if each >= stop)
        while a < stop:
            end = plan.schedule.step(a, stop).a
            live = [each for each in plan.neutrinos if a >= each.a_start]
            counts = [each.steps(a, tau(end) - tau(a), a_output) for each in live]
            gravity = max([1.0, *(pieces for pieces, _ in counts)])
            yield a, end, gravity, sum(own for _, own in counts)
            a = end

"""The memory and disk that a run takes, and the refusal of one that cannot fit."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from dasknu.driver.planning.plan import Plan
from dasknu.errors import InputError
from dasknu.parallel.chunks.layout import Layout
from dasknu.physics.footprint import Footprint

PROCESS_BYTES = 380 * 2**20
"""Python with Dask, Numba and the kernels loaded."""

_EQUATION_BYTES = 100
"""The arrays of CLASS's Runge-Kutta integrator, for one equation of the neutrinos' hierarchy."""


def format_bytes(count: float) -> str:
    power = min(4, max(1, (int(count).bit_length() - 1) // 10))
    return f"{count / 1024**power:.4g} {'KMGT'[power - 1]}iB"


def worker_memory(plan: Plan, layout: Layout, workers: int) -> int:
    """Peak bytes of the busiest worker: the state, and the dearest thing that is done with it."""
    matter, species = (
        plan.matter.footprint(layout),
        [each.footprint(layout) for each in plan.neutrinos],
    )

    def scratch(*parts: Footprint) -> float:
        return max((each.scratch + each.abreast * (workers > 1) for each in parts), default=0)

    # The potential stays while the neutrinos move.
    neutrinos = 4 * plan.matter.scheme.n**3 + sum(each.added for each in species)
    neutrinos += scratch(*species)
    cone = _of_cone(plan, layout)
    outputs = [cone, *(output.footprint(plan) for output in plan.outputs)]
    total = sum(each.held for each in (matter, *species, *outputs))
    total += max(max(scratch(matter), neutrinos) + cone.added, scratch(*outputs))
    total = max(total, plan.start_bytes)
    return round(PROCESS_BYTES + total * -(-layout.count // workers) / layout.count)


def _of_cone(plan: Plan, layout: Layout) -> Footprint:
    return plan.cone.footprint(layout) if plan.cone else Footprint()


def output_bytes(plan: Plan) -> int:
    each = sum(output.footprint(plan).stored for output in plan.outputs)
    return round(len(plan.redshifts) * each + _of_cone(plan, Layout()).stored)


def checkpoint_bytes(plan: Plan) -> int:
    """Of one, or 0 if the run takes none."""
    parts = [plan.matter.footprint(Layout())] + [n.footprint(Layout()) for n in plan.neutrinos]
    parts.append(_of_cone(plan, Layout()))
    is_on = plan.config.execution.checkpoint_every != "never"
    return round(sum(each.held for each in parts)) * is_on


def check_memory(plan: Plan, layout: Layout, limits: Sequence[int]) -> None:
    """Refuse a run that needs more than the workers' `limits`, in bytes."""
    workers = min(len(limits), layout.count)
    need, have = worker_memory(plan, layout, workers), min(limits[:workers])
    if need <= have:
        return
    cures = _coarser_sky(plan, lambda other: worker_memory(other, layout, workers) <= have)
    # Neither smaller grids nor more workers shrink the maps that each chunk makes.
    fixed = PROCESS_BYTES + (plan.cone.maps_bytes(layout) if plan.cone else 0)
    if have > fixed:
        share = (have - fixed) / (need - fixed)
        sizes = plan.sizes.items()
        cures.append(", ".join(f"{key}: {int(n * share ** (1 / 3))}" for key, n in sizes))
        for more in range(workers + 1, 10_000):
            if worker_memory(plan, plan.layout(more), more) <= have:
                cures.append(f"{more} such workers")
                break
    cures.append(f"{format_bytes(need)} for each worker")
    raise InputError(
        f"This run needs {format_bytes(need)} of memory on each of its {workers} worker(s), and "
        f"one has {format_bytes(have)}. It would fit with {'; or with '.join(cures)}."
    )


def _coarser_sky(plan: Plan, fits: Callable[[Plan], bool]) -> list[str]:
    """The highest nside that `fits`, as a cure, if any does."""
    while (cone := plan.cone) and (nside := cone.shells.nside // 2):
        plan = replace(plan, cone=replace(cone, shells=replace(cone.shells, nside=nside)))
        if fits(plan):
            return [f"lightcone.nside: {nside}"]
    return []


def check_hierarchy(plan: Plan, limit: int) -> None:
    """Refuse a precision at which one of CLASS's modes needs more than `limit` bytes."""
    species, linear = plan.neutrinos, plan.linear.precision
    need = _EQUATION_BYTES * len(species) * linear.momentum_bins * linear.l_max
    if need > limit:
        raise InputError(
            f"CLASS needs {format_bytes(need)} of memory at this precision, and a worker has "
            f"{format_bytes(limit)}. Lower linear.momentum_bins or linear.l_max."
        )


def check_disk(plan: Plan, free: int) -> None:
    """Refuse a run whose outputs and two checkpoints need more than `free` bytes."""
    outputs = output_bytes(plan)
    checkpoints = 2 * checkpoint_bytes(plan)
    if outputs + checkpoints <= free:
        return
    cures = [f"{format_bytes(outputs + checkpoints - free)} more space", "another --output"]
    cures += _coarser_sky(plan, lambda p: output_bytes(p) + 2 * checkpoint_bytes(p) <= free)
    if outputs <= free:
        cures.append("execution.checkpoint_every: never")
    if checkpoints + _of_cone(plan, Layout()).stored <= free:
        cures.append("fewer output.redshifts, or output.fields and output.particles off")
    raise InputError(
        f"This run needs {format_bytes(outputs)} of disk for outputs and "
        f"{format_bytes(checkpoints)} for checkpoints, and {plan.config.output.path} has "
        f"{format_bytes(free)} free. It would fit with {'; or with '.join(cures)}."
    )

"""The memory and disk that a run takes."""

from dasknu.parallel.chunks.layout import Layout
from dasknu.physics.footprint import Footprint
from dasknu.plan import Plan

PROCESS_BYTES = 380 * 2**20
"""Python with Dask, Numba and the kernels loaded."""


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

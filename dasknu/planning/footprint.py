"""The memory and disk that a run takes."""

from dasknu.parallel.chunks.layout import Layout
from dasknu.physics.footprint import PROCESS_BYTES, Footprint
from dasknu.plan import Plan
from dasknu.products.measurement import Measurement, measurements_of


def _of_products(plan: Plan, layout: Layout, without: Measurement | None = None) -> list[Footprint]:
    kept = (each for each in measurements_of(plan) if type(each) is not type(without))
    return [each.footprint(layout) for each in kept]


def worker_memory(
    plan: Plan, layout: Layout, workers: int, without: Measurement | None = None
) -> int:
    """Peak bytes of the busiest worker: the state, and the dearest thing that is done with it."""
    matter, products = plan.matter.footprint(layout), _of_products(plan, layout, without)
    species = [each.footprint(layout) for each in plan.neutrinos]

    def scratch(*parts: Footprint) -> float:
        return max((each.scratch + each.abreast * (workers > 1) for each in parts), default=0)

    # The potential stays while the neutrinos move.
    neutrinos = 4 * plan.matter.scheme.n**3 + sum(each.added for each in species)
    neutrinos += scratch(*species)
    step = max(scratch(matter), neutrinos) + sum(each.added for each in products)
    total = sum(each.held for each in (matter, *species, *products)) + _interval_bytes(plan)
    total += max(step, scratch(*products))
    noise, share = _noise_footprint(plan), -(-layout.count // workers) / layout.count
    running = max(total + noise.held, plan.start_bytes) * share
    starting = noise.scratch * share + (plan.noise.slab_bytes if plan.noise else 0)
    return round(PROCESS_BYTES + max(running, starting))


def _noise_footprint(plan: Plan) -> Footprint:
    """Of noise that is no seed's alone. It is made before the particles, and in no checkpoint."""
    n, f_NL = plan.noise_size, plan.config.initial_conditions.f_NL
    # The planes' modes, before and after their exchange; and the square, on its finer grid.
    reading = 8 * plan.noise.n * n**2 if plan.noise else 0
    squaring = 42 * plan.matter.per_side**3 if f_NL else 0
    held = 4 * n**3 * bool(reading or squaring)
    return Footprint(held=held, scratch=held + max(reading, squaring))


def output_bytes(plan: Plan) -> int:
    products = _of_products(plan, Layout())
    at_each_output = sum(each.stored for each in products)
    return round(len(plan.redshifts) * at_each_output + sum(each.stored_once for each in products))


def checkpoint_bytes(plan: Plan) -> int:
    """Of one, or 0 if the run takes none."""
    parts = [plan.matter.footprint(Layout())] + [n.footprint(Layout()) for n in plan.neutrinos]
    is_on = plan.config.execution.checkpoint_every != "never"
    held = sum(each.held for each in parts + _of_products(plan, Layout()))
    return round(held + _interval_bytes(plan)) * is_on


def _interval_bytes(plan: Plan) -> int:
    """Of the two grids of matter that the neutrinos keep while they catch up with it."""
    cells = (each.n**3 for each in plan.neutrinos if each.limits_steps)
    return 8 * max(cells, default=0) * plan.schedule.is_fixed

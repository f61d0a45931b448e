"""The memory and disk that a run takes, and the refusal of one that cannot fit."""

from collections.abc import Sequence

from dasknu.driver import choices
from dasknu.driver.config import Config
from dasknu.errors import InputError
from dasknu.parallel.layout import Layout

PROCESS_BYTES = 420 * 2**20
"""Python with Dask, Numba and the kernels loaded."""

_EQUATION_BYTES = 100
"""The arrays of CLASS's Runge-Kutta integrator, for one equation of the neutrinos' hierarchy."""

_GHOSTS = 10
"""Cells that a cut adds to a chunk's width, for the fluid."""


def format_bytes(count: float) -> str:
    power = min(4, max(1, (int(count).bit_length() - 1) // 10))
    return f"{count / 1024**power:.4g} {'KMGT'[power - 1]}iB"


def _particle_bytes(count: int) -> int:
    return count * (28 if count <= 2**32 else 32)


def _neutrino_bytes(config: Config, layout: Layout) -> tuple[float, float, int]:
    """What all species hold between steps, what a step adds, and a snapshot's grids."""
    species, n = len(config.cosmology.to_physics().species), config.neutrinos.grid
    cells = n**3 if species else 0
    if count := choices.neutrino_particles(config) ** 3:
        each = _particle_bytes(count) + 8 * count * config.neutrinos.weighted
        # At an output: new momenta and two halves' weights; at first, the fields at each particle.
        return species * each, max(each + 8 * count, 44 * count) + 24 * cells * species, 4 * cells
    if config.neutrinos.method != "fluid":
        return 0, 4 * cells * species, 4 * cells
    padded = cells * (1 + _GHOSTS * (layout.px > 1) * layout.px / n)
    padded *= 1 + _GHOSTS * (layout.py > 1) * layout.py / n
    # The sources and what the previous sub-step left; the kicked and the new fluid; the ghosts.
    copies = 32 + 16 * (config.neutrinos.scheme == "kurganov_tadmor") + 28 * (layout.count > 1)
    return 20 * cells * species, (20 + 12 * species) * cells + copies * padded, 16 * cells


def worker_memory(config: Config, layout: Layout, workers: int, start: int = 0) -> int:
    """Peak bytes of the busiest worker: the state, and the greater of the two halves of a step.

    `start` is what all workers need to read the initial conditions, if that may be more.
    """
    particles, mesh = config.matter.particles**3, config.gravity.mesh**3
    held, working, _ = _neutrino_bytes(config, layout)
    # New positions and momenta, the potential and the force.
    matter = 24 * particles + 20 * mesh
    if config.gravity.interlaced:
        matter += 24 * particles + 12 * mesh
    if config.gravity.method != "pm":
        # The particles before and after a sub-step, the cell lists and the forces.
        matter = max(matter, 72 * particles + 4 * mesh)
    matter = max(matter, 16 * config.spectra.mesh**3 + 12 * mesh)
    total = max(start, _particle_bytes(particles) + held + max(matter, working + 4 * mesh))
    return round(PROCESS_BYTES + total * -(-layout.count // workers) / layout.count)


def output_bytes(config: Config) -> int:
    fields = 4 * config.gravity.mesh**3 + _neutrino_bytes(config, Layout())[2]
    particles = _particle_bytes(config.matter.particles**3)
    each = fields * config.output.fields + particles * config.output.particles + 100_000
    return len(config.output.redshifts) * each


def checkpoint_bytes(config: Config) -> int:
    return _particle_bytes(config.matter.particles**3) + round(_neutrino_bytes(config, Layout())[0])


def check_memory(config: Config, layout: Layout, limits: Sequence[int], start: int = 0) -> None:
    """Refuse a run that needs more than the workers' `limits`, in bytes."""
    workers = min(len(limits), layout.count)
    need, have = worker_memory(config, layout, workers, start), min(limits[:workers])
    if need <= have:
        return
    cures = []
    if have > PROCESS_BYTES:
        share = (have - PROCESS_BYTES) / (need - PROCESS_BYTES)
        sizes = choices.grid_sizes(config).items()
        cures.append(", ".join(f"{key}: {int(n * share ** (1 / 3))}" for key, n in sizes))
        for more in range(workers + 1, 10_000):
            if worker_memory(config, choices.layout_for(config, more), more, start) <= have:
                cures.append(f"{more} such workers")
                break
    cures.append(f"{format_bytes(need)} for each worker")
    raise InputError(
        f"This run needs {format_bytes(need)} of memory on each of its {workers} worker(s), and "
        f"one has {format_bytes(have)}. It would fit with {'; or with '.join(cures)}."
    )


def check_hierarchy(config: Config, limit: int) -> None:
    """Refuse a precision at which one of CLASS's modes needs more than `limit` bytes."""
    species, linear = config.cosmology.to_physics().species, config.linear
    need = _EQUATION_BYTES * len(species) * linear.momentum_bins * linear.l_max
    if need > limit:
        raise InputError(
            f"CLASS needs {format_bytes(need)} of memory at this precision, and a worker has "
            f"{format_bytes(limit)}. Lower linear.momentum_bins or linear.l_max."
        )


def check_disk(config: Config, free: int) -> None:
    """Refuse a run whose outputs and two checkpoints need more than `free` bytes."""
    outputs = output_bytes(config)
    checkpoints = 2 * checkpoint_bytes(config) * (config.execution.checkpoint_every != "never")
    if outputs + checkpoints <= free:
        return
    cures = [f"{format_bytes(outputs + checkpoints - free)} more space", "another --output"]
    if outputs <= free:
        cures.append("execution.checkpoint_every: never")
    if checkpoints <= free:
        cures.append("fewer output.redshifts, or output.fields and output.particles off")
    raise InputError(
        f"This run needs {format_bytes(outputs)} of disk for outputs and "
        f"{format_bytes(checkpoints)} for checkpoints, and {config.output.path} has "
        f"{format_bytes(free)} free. It would fit with {'; or with '.join(cures)}."
    )

"""The memory and disk that a run takes, and the refusal of one that cannot fit."""

from collections.abc import Sequence

from dasknu.driver import choices
from dasknu.driver.config import Config
from dasknu.errors import InputError
from dasknu.parallel.layout import Layout

PROCESS_BYTES = 420 * 2**20
"""Python with Dask, Numba and the kernels loaded."""

_GHOSTS = 10
"""Cells that a cut adds to a chunk's width, for the fluid."""


def format_bytes(count: float) -> str:
    power = min(4, max(1, (int(count).bit_length() - 1) // 10))
    return f"{count / 1024**power:.4g} {'KMGT'[power - 1]}iB"


def _counts(config: Config) -> tuple[int, int, int, int]:
    """Particles, mesh cells, a fluid's cells, and fluids."""
    fluids = len(config.cosmology.to_physics().species)
    cells = config.neutrinos.grid**3 if fluids else 0
    return config.matter.particles**3, config.gravity.mesh**3, cells, fluids


def _particle_bytes(count: int) -> int:
    return count * (28 if count <= 2**32 else 32)


def worker_memory(config: Config, layout: Layout, workers: int) -> int:
    """Peak bytes of the busiest worker: the state, and the greater of the two halves of a step."""
    particles, mesh, cells, fluids = _counts(config)
    n = config.neutrinos.grid
    padded = cells * (1 + _GHOSTS * (layout.px > 1) * layout.px / n)
    padded *= 1 + _GHOSTS * (layout.py > 1) * layout.py / n
    state = _particle_bytes(particles) + 20 * cells * fluids
    # New positions and momenta, the potential and the force.
    matter = 24 * particles + 20 * mesh
    # The sources, the kicked and the new fluid, and what the previous sub-step left.
    fluid = 4 * mesh + 32 * cells + 32 * padded
    if layout.count > 1:
        fluid += 28 * padded
    share = -(-layout.count // workers) / layout.count
    return round(PROCESS_BYTES + share * (state + max(matter, fluid)))


def output_bytes(config: Config) -> int:
    particles, mesh, cells, _ = _counts(config)
    fields = (4 * mesh + 16 * cells) * config.output.fields
    return len(config.output.redshifts) * (
        fields + _particle_bytes(particles) * config.output.particles + 100_000
    )


def checkpoint_bytes(config: Config) -> int:
    particles, _, cells, fluids = _counts(config)
    return _particle_bytes(particles) + 20 * cells * fluids


def check_memory(config: Config, layout: Layout, limits: Sequence[int]) -> None:
    """Refuse a run that needs more than the workers' `limits`, in bytes."""
    workers = min(len(limits), layout.count)
    need, have = worker_memory(config, layout, workers), min(limits[:workers])
    if need <= have:
        return
    cures = []
    if have > PROCESS_BYTES:
        share = (have - PROCESS_BYTES) / (need - PROCESS_BYTES)
        sizes = choices.grid_sizes(config).items()
        cures.append(", ".join(f"{key}: {int(n * share ** (1 / 3))}" for key, n in sizes))
        for more in range(workers + 1, 10_000):
            if worker_memory(config, choices.layout_for(config, more), more) <= have:
                cures.append(f"{more} such workers")
                break
    cures.append(f"{format_bytes(need)} for each worker")
    raise InputError(
        f"This run needs {format_bytes(need)} of memory on each of its {workers} worker(s), and "
        f"one has {format_bytes(have)}. It would fit with {'; or with '.join(cures)}."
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

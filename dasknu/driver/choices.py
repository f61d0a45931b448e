"""What follows from a config alone. Importing this loads neither Dask nor Numba."""

from math import pi, sqrt
from typing import Any

from dasknu.driver.config import Config
from dasknu.errors import InputError
from dasknu.parallel.cluster_options import ClusterOptions
from dasknu.parallel.layout import MIN_WIDTH, Layout, choose_layout
from dasknu.physics.background import Background
from dasknu.physics.lattice import ORDERS, Scheme, lattice_scheme, melting_time
from dasknu.physics.linear import Precision
from dasknu.physics.neutrinos.start import latest_start
from dasknu.physics.rough_spectrum import RoughSpectrum
from dasknu.physics.stepping import Schedule

_HYBRID_REDSHIFT = 10.0

_TESTED_MASSES, _FINEST_TESTED_CELL = (0.05, 0.4), 0.5
"""In eV for one neutrino, and in Mpc/h: what scripts/compare_methods.py covers."""


def scale_factor(redshift: float) -> float:
    return 1 / (1 + redshift)


def unless_auto(value: Any) -> Any:
    return None if value == "auto" else value


def is_massive(config: Config) -> bool:
    return bool(config.cosmology.to_physics().species)


def grid_sizes(config: Config) -> dict[str, int]:
    """The side of each grid that the run uses, by its key."""
    sizes = {"matter.particles": config.matter.particles, "gravity.mesh": config.gravity.mesh}
    sizes["spectra.mesh"] = config.spectra.mesh
    if is_massive(config):
        sizes["neutrinos.grid"] = config.neutrinos.grid
    if count := neutrino_particles(config):
        sizes["neutrinos.particles"] = count
    return sizes


def neutrino_particles(config: Config) -> int:
    """Per side, for each mass; 0 if the run has none."""
    neutrinos = config.neutrinos
    if neutrinos.method not in ("particles", "hybrid") or not is_massive(config):
        return 0
    return unless_auto(neutrinos.particles) or 2 * neutrinos.grid


def spectrum_size(config: Config) -> int:
    """The side of the finest grid whose spectrum is measured."""
    return max(config.spectra.mesh, config.neutrinos.grid if is_massive(config) else 0)


def linear_request(config: Config) -> tuple[Any, ...]:
    """The leading arguments of `compute_linear`: only the modes and times that the run needs."""
    fundamental, linear = 2 * pi / config.box_size, config.linear
    corner = (
        sqrt(3)
        * fundamental
        * max(config.matter.particles, config.gravity.mesh, spectrum_size(config))
        / 2
    )
    timeout = linear.timeout.total_seconds() if linear.timeout else None
    precision = Precision(
        linear.momentum_bins, linear.l_max, linear.q_max, timeout, unless_auto(linear.k_hierarchy)
    )
    a_initial = scale_factor(config.initial_conditions.redshift)
    return config.cosmology.to_physics(), fundamental, corner, a_initial, precision


def schedule(config: Config) -> Schedule:
    return Schedule(config.box_size / config.gravity.mesh, config.time_stepping.accuracy)


def scheme(config: Config) -> Scheme:
    gravity = config.gravity
    order, is_optimal = ORDERS[gravity.assignment], gravity.influence == "optimal"
    return Scheme(gravity.mesh, order, gravity.gradient_order, gravity.interlaced, is_optimal)


def matched_scheme(config: Config) -> Scheme | None:
    """What should give the force on the lattice, if not the config's own mesh."""
    if config.gravity.method == "pp":
        return None
    return lattice_scheme(scheme(config), config.matter.particles, config.gravity.split)


def lattice_era(config: Config, background: Background) -> tuple[Scheme, float] | None:
    """The mesh that gives the force at first, and the scale factor until which it does."""
    if not (config.gravity.lattice_mesh and (matched := matched_scheme(config))):
        return None
    spectrum = RoughSpectrum(config.cosmology.to_physics(), background)
    until = melting_time(spectrum, config.box_size, config.matter.particles)
    return (matched, until) if until > scale_factor(config.initial_conditions.redshift) else None


def safe_starts(config: Config) -> list[float]:
    """For each massive species, the scale factor at which `start_redshift: auto` starts it."""
    cell = config.box_size / config.neutrinos.grid
    a_initial = scale_factor(config.initial_conditions.redshift)
    outputs = [scale_factor(z) for z in config.output.redshifts]
    species = config.cosmology.to_physics().species
    if config.neutrinos.method != "fluid":
        release = scale_factor(_HYBRID_REDSHIFT) if config.neutrinos.method == "hybrid" else 0
        return [max(a_initial, release)] * len(species)
    return [latest_start(one.equivalent_mass, cell, a_initial, outputs) for one in species]


def starts(config: Config) -> list[float]:
    """For each massive species, the scale factor at which it starts to evolve."""
    chosen = unless_auto(config.neutrinos.start_redshift)
    return [a if chosen is None else scale_factor(chosen) for a in safe_starts(config)]


def layout_for(config: Config, workers: int) -> Layout:
    key, smallest = min(grid_sizes(config).items(), key=lambda item: item[1])
    if (chunks := unless_auto(config.execution.chunks)) is None:
        return choose_layout(workers, smallest)
    if not Layout(*chunks).fits(smallest):
        raise InputError(
            f"execution.chunks: a chunk must be {MIN_WIDTH} cells wide, so {key} = {smallest} "
            f"allows at most {smallest // MIN_WIDTH} along a side, not {max(chunks)}."
        )
    return Layout(*chunks)


def cluster_options(config: Config, **flags: Any) -> ClusterOptions:
    """`flags` are those of the command line: `scheduler`, `scheduler_file` and `mpi`."""
    execution = config.execution
    return ClusterOptions(
        workers=unless_auto(execution.workers),
        threads=unless_auto(execution.threads),
        memory_limit=unless_auto(execution.memory_limit),
        interface=execution.interface,
        dashboard=execution.dashboard,
        dashboard_port=execution.dashboard_port,
        worker_timeout=execution.worker_timeout.total_seconds(),
        **flags,
    )


def cautions(config: Config, a_starts: list[float]) -> list[str]:
    """What the user should know about the accuracy of a run that is valid."""
    found = []
    if config.neutrinos.method == "fluid" and is_massive(config):
        found += _fluid_cautions(config, a_starts)
    return found


def _fluid_cautions(config: Config, a_starts: list[float]) -> list[str]:
    found = []
    mass = max(one.equivalent_mass for one in config.cosmology.to_physics().species)
    cell, (lightest, heaviest) = config.box_size / config.neutrinos.grid, _TESTED_MASSES
    if not 0.95 * lightest <= mass <= 1.05 * heaviest or cell < 0.95 * _FINEST_TESTED_CELL:
        found.append(
            f"Neutrinos of {mass:.3g} eV on cells of {cell:.3g} Mpc/h are outside the fluid's "
            f"tested range: {lightest} to {heaviest} eV each, on cells of {_FINEST_TESTED_CELL} "
            "Mpc/h or more. Check its non-linear P_nu with neutrinos.method: particles."
        )
    if mass > 0.12 and cell < 0.95 * 4:
        found.append(
            f"Neutrinos of {mass:.3g} eV on cells of {cell:.3g} Mpc/h feel the cores of clusters. "
            "Near half the Nyquist frequency, their late P_nu can then change by more than 1% with "
            "the time steps, and by 20% with neutrinos.scheme. Check it with kurganov_tadmor."
        )
    pairs = zip(a_starts, safe_starts(config), strict=True)
    if late := [safe for a, safe in pairs if a > safe * (1 + 1e-9)]:
        found.append(
            f"The neutrinos start to evolve after z = {1 / min(late) - 1:.3g}, so P_nu at the "
            "earliest outputs may be more than 1% from that of a start at the initial redshift."
        )
    return found

"""The sections of a config after the initial conditions. `Section` says how to add a key."""

from datetime import timedelta
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field

from dasknu.parsing.keys import PER_SIDE, Auto, Follows, OnlyWith, Section
from dasknu.parsing.kinds import FilePath, Integer, ListOf, Number, Text
from dasknu.parsing.units import Duration, DurationOrSteps, Length, Size
from dasknu.physics.neutrinos import METHODS

REDSHIFT = Number(0, 999)
GRAVITY = "gravity.method"
METHOD, CLOSURE, INDEX = "neutrinos.method", "neutrinos.closure", "neutrinos.polytropic_index"
HEATED, ISOTHERMAL = ("kinetic", "polytropic"), ("linear_ratio", "linear_power")
FLUID, SAMPLED = OnlyWith(METHOD, ("fluid",)), OnlyWith(METHOD, ("particles", "hybrid"))


class Matter(Section):
    """Cold dark matter and baryons, as one set of particles."""

    particles: Annotated[int, PER_SIDE] = Field(description="Particles per side.")


class Gravity(Section):
    """The force solver."""

    method: Literal["pm", "p3m", "pp"] = Field(
        "pm",
        description="`pm` is the mesh alone, `p3m` adds the short-range force between particles, "
        "and `pp` sums all pairs. See [Gravity](gravity.md).",
    )
    mesh: Annotated[int, PER_SIDE, Follows("matter.particles", doubled_if=(GRAVITY, "p3m"))] = (
        Field(description="Cells per side of the potential's mesh.")
    )
    assignment: Annotated[
        Literal["cic", "tsc", "pcs"], Follows(GRAVITY, {"p3m": "tsc"}, otherwise="cic")
    ] = Field(description="The spline between particles and mesh, over 2, 3 or 4 points a side.")
    interlaced: bool = Field(
        False, description="Average the force over two meshes half a cell apart, to cut aliasing."
    )
    influence: Annotated[
        Literal["plain", "optimal"], Follows(GRAVITY, {"p3m": "optimal"}, otherwise="plain")
    ] = Field(description="The deconvolved 1/k² of the paper, or Hockney and Eastwood's optimum.")
    split: Annotated[
        float | None, Number(2, 12), Follows(GRAVITY, {"p3m": 4.5}), OnlyWith(GRAVITY, ("p3m",))
    ] = Field(description="Reach of the short-range force, in cells of the mesh.")
    softening: Annotated[float | Auto, Length(1e-6, 1000), OnlyWith(GRAVITY, ("p3m", "pp"))] = (
        Field(
            "auto",
            description="Comoving Plummer-equivalent softening ε, Mpc/h unless it carries a unit; "
            "`auto` is 1/25 of the particles' spacing.",
        )
    )
    kernel: Annotated[Literal["spline", "plummer"], OnlyWith(GRAVITY, ("p3m", "pp"))] = Field(
        "spline",
        description="The softening's shape: the cubic spline of other codes, which is Newtonian "
        "beyond 2.8 ε, or a Plummer sphere.",
    )
    individual_steps: Annotated[
        bool | None, Follows(GRAVITY, {"p3m": True}), OnlyWith(GRAVITY, ("p3m",))
    ] = Field(
        description="Give each particle and each distance [the sub-steps that it needs](gravity.md#"
        "individual-time-steps). With `false` all share the shortest, as runs of format 2 did.",
    )
    gradient_order: Literal[2, 4, 6, 8] = Field(
        4, description="Order of the finite differences that turn the potential into a force."
    )
    lattice_mesh: bool = Field(
        True,
        description="While the particles still form a lattice, use [an early force](gravity.md#the-"
        "early-force) that lets it grow as a fluid would. `false` gives plain forces from the "
        "start, as other codes have.",
    )
    sheet: Annotated[bool, OnlyWith("gravity.lattice_mesh", (True,))] = Field(
        True,
        description="Take that force from the continuous dark-matter sheet. `false` gives the less "
        "accurate one with which runs of format 2 resume.",
    )
    linear_sources: bool = Field(
        True,
        description="Add the pull of photons, massless neutrinos, dark energy and the metric, "
        "from linear theory.",
    )


class Neutrinos(Section):
    """How massive neutrinos are followed. A massless cosmology checks this but does not use it."""

    method: Literal[*METHODS] = Field(  # type: ignore[valid-type]
        "fluid", description="See [Choosing a neutrino method](neutrinos.md)."
    )
    grid: Annotated[
        int, PER_SIDE, Follows("gravity.mesh", capped_if=(GRAVITY, "p3m", "matter.particles"))
    ] = Field(description="Cells per side of the neutrinos' grid.")
    closure: Annotated[
        Literal["kinetic", "polytropic", "linear_ratio", "linear_power", "perfect"] | None,
        Follows(METHOD, {"fluid": "kinetic"}, unless_given=(INDEX, "polytropic")),
        FLUID,
    ] = Field(description="How the fluid's pressure and stress follow its density.")
    fluids: Annotated[Literal["auto", "one", "each"], FLUID] = Field(
        "auto",
        description="With `each`, every distinct mass has its own fluid. With `one`, [the lighter "
        "ones follow the heaviest](neutrinos.md#unequal-masses). `auto` is `one` for a normal or "
        "inverted `cosmology.ordering`, and else `each`.",
    )
    polytropic_index: Annotated[float | Auto, Number(1, 2), OnlyWith(CLOSURE, HEATED)] = Field(
        "auto",
        description="Exponent of the density in the pressure. `auto` follows mass and cell "
        "with `polytropic`, and Liouville's theorem with `kinetic`.",
    )
    stress_weight: Annotated[
        Literal["local", "mean"] | None,
        Follows(CLOSURE, dict.fromkeys(HEATED, "mean") | dict.fromkeys(ISOTHERMAL, "local")),
        OnlyWith(CLOSURE, HEATED + ISOTHERMAL),
    ] = Field(description="Whether the local or the mean density multiplies the shear stress.")
    scheme: Annotated[
        Literal["maccormack", "kurganov_tadmor"] | None,
        Follows(METHOD, {"fluid": "maccormack"}),
        FLUID,
    ] = Field(description="The solver of the fluid's fluxes.")
    force_cutoff: Annotated[float | None, Number(0, 10_000, above=True), FLUID] = Field(
        None, description="Damp the force on the fluid by exp(−k²/k_c²), with this k_c in h/Mpc."
    )
    start_redshift: Annotated[float | Auto, REDSHIFT, OnlyWith(METHOD, ("fluid", "hybrid"))] = (
        Field(
            "auto",
            description="When the fluid starts to evolve, or the hybrid's particles are released. "
            "For the hybrid, `auto` is 10.",
        )
    )
    particles: Annotated[int | Auto, PER_SIDE] = Field(
        "auto",
        description="Particles per side for each mass, with `particles`, `hybrid` or the closure "
        "`kinetic`. `auto` is twice the grid. With `kinetic` it [follows the grid and its cell]"
        "(neutrinos.md#the-slow-particles).",
    )
    sharp_force: bool = Field(
        True,
        description="With those three, keep [the force](neutrinos.md#the-force-on-the-neutrinos) "
        "accurate in clusters a few cells wide. `false` gives the one with which runs of format 2 "
        "resume.",
    )
    weighted: Annotated[bool, SAMPLED] = Field(
        True, description="Give the particles δf weights, which remove most of their shot noise."
    )
    resolve_momenta: Annotated[bool, SAMPLED] = Field(
        True,
        description="Start weighted particles from linear theory's δf, momentum by momentum, and "
        "use it to cut their noise at outputs. Without, they start as a heated, moving gas, and "
        "`P_nu_scatter` is not measured.",
    )
    momentum_cut: Annotated[float, Number(1, 20), OnlyWith(METHOD, ("hybrid",))] = Field(
        8.0, description="The q/T up to which the hybrid's neutrinos become particles."
    )


class TimeStepping(Section):
    """The length of the time steps."""

    accuracy: Annotated[float, Number(0.1, 100)] = Field(
        1.0, description="Every limit on the step is divided by this."
    )
    max_subcycles: Annotated[int, Integer(1, 64)] = Field(
        8, description="Most fluid steps in one gravity step; 1 is a single global step."
    )
    smooth: Annotated[bool, Follows("time_stepping.max_subcycles", {1: False}, otherwise=True)] = (
        Field(
            description="Give matter [the same steps in every cosmology](method.md#time-steps). "
            "With `false` it shares the neutrinos' shorter ones, as in runs of formats 1 and 2.",
        )
    )
    integrator: Literal["growth_exact", "leapfrog"] = Field(
        "growth_exact",
        description="The particles' kick and drift factors: exact for linear growth, or the plain "
        "integrals of the paper, which need more steps.",
    )


class Linear(Section):
    """The precision of the neutrinos' linear theory in CLASS."""

    momentum_bins: Annotated[int, Integer(5, 5000)] = Field(
        36, description="Momenta at which the neutrinos' distribution is sampled."
    )
    l_max: Annotated[int, Integer(4, 2000)] = Field(
        50, description="Highest multipole of the neutrinos' Boltzmann hierarchy."
    )
    q_max: Annotated[float, Number(5, 100)] = Field(
        18.0, description="Highest momentum, in units of the neutrino temperature."
    )
    k_hierarchy: Annotated[float | Auto, Number(0.1, 10_000)] = Field(
        "auto",
        description="Wavenumber (h/Mpc) above which the free-streaming integral replaces the "
        "hierarchy.",
    )
    smooth: bool = Field(
        True,
        description="Keep the tables [smooth in the cosmological parameters](linear-theory.md#"
        "smoothness). `false` gives those with which runs of formats 1 and 2 resume.",
    )
    timeout: Annotated[timedelta | None, Duration()] = Field(
        None, description="How long CLASS may take before it counts as hung."
    )


class Output(Section):
    """What is written, and where."""

    path: Annotated[str, FilePath()] = Field(
        "runs/dasknu.zarr",
        description="The Zarr store: a path relative to the working directory, or a URL. "
        "For a config file NAME.yaml the default is `runs/NAME.zarr`.",
    )
    redshifts: Annotated[tuple[float, ...], ListOf(REDSHIFT, 1, 1000)] = Field(
        (0.0,), description="Redshifts of the outputs, in any order. The lowest ends the run."
    )
    summary: bool = Field(True, description="At the end, draw a summary figure beside the store.")

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            """A product's key."""


class Execution(Section):
    """How the work is spread over the machine. Nothing here changes the physics."""

    chunks: Annotated[tuple[int, int] | Auto, ListOf(Integer(1, 8192), 2, 2)] = Field(
        "auto", description="Pencils along x and y, as [nx, ny]."
    )
    workers: Annotated[int | Auto, Integer(1, 10**6)] = Field(
        "auto", description="Local worker processes, or how many to wait for in a joined cluster."
    )
    threads: Annotated[int | Auto, Integer(1, 4096)] = Field(
        "auto", description="Threads per worker."
    )
    memory_limit: Annotated[int | Auto, Size()] = Field("auto", description="Memory per worker.")
    interface: Annotated[str | None, Text("the name of a network interface, such as ib0")] = Field(
        None, description="Where the cluster listens. Anyone who reaches it can run code on it."
    )
    dashboard: bool = Field(True, description="Serve Dask's dashboard.")
    dashboard_port: Annotated[int, Integer(0, 65535), OnlyWith("execution.dashboard", (True,))] = (
        Field(8787, description="Port of the dashboard; 0 is any free port.")
    )
    worker_timeout: Annotated[timedelta, Duration()] = Field(
        timedelta(minutes=2), description="How long to wait for workers."
    )
    checkpoint_every: Annotated[timedelta | int | Literal["never"], DurationOrSteps()] = Field(
        timedelta(minutes=30), description="Wall time or steps between checkpoints."
    )
    max_wall_time: Annotated[timedelta | None, Duration()] = Field(
        None, description="Wall time after which the run stops with a checkpoint."
    )

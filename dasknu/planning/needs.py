"""What a run will need, found without running any perturbations."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from math import isnan, nan
from typing import Any

from dasknu.parallel.chunks.layout import Layout
from dasknu.physics.lightcone.limber import trusted_multipoles
from dasknu.plan import LIMITS, Plan, unless_auto
from dasknu.planning import footprint
from dasknu.planning.cautions import cautions
from dasknu.planning.footprint import format_bytes
from dasknu.planning.further import Further
from dasknu.planning.work import planned_steps

_MOST_ROWS = 8


@dataclass(frozen=True)
class LightconeNeeds:
    shells: int
    nside: int
    depth: float
    """Mpc/h."""
    copies: int
    """Of the box, that the cone reaches."""
    crossings: int
    memory_bytes: int
    """What the cone adds to the peak, over all workers."""
    output_bytes: int
    source_redshifts: list[float]
    ell_trusted: list[tuple[int, int]]
    """For each source, the first and last multipole of κ that holds to 5%."""

    def describe(self) -> list[str]:
        copies = "1 copy" if self.copies == 1 else f"{self.copies:,} copies"
        lines = [
            f"Cone    {self.shells} shell(s) of nside {self.nside}, out to {self.depth:.4g} Mpc/h: "
            f"{copies} of the box, {self.crossings:.2g} crossings",
            f"        {format_bytes(self.memory_bytes)} of that memory, and "
            f"{format_bytes(self.output_bytes)} of that output",
        ]
        for z, limits in zip(self.source_redshifts, self.ell_trusted, strict=True):
            lines.append(f"        κ at z = {z:g} holds to 5% for {multipoles_text(*limits)}")
        return lines


def multipoles_text(first: int, last: int) -> str:
    return f"ℓ = {first} to {last}" if first <= last else "no ℓ"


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
    """The redshift until which the early force acts."""
    redshifts: list[float]
    k_trusted_cb: list[float]
    """h/Mpc, at each of `redshifts`."""
    k_trusted_nu: list[float] | None
    k_precise_cb: list[float]
    sheet: bool
    """Whether the early force is the sheet's, or else a mesh's that is matched to the lattice."""
    lightcone: LightconeNeeds | None = None
    further: Further | None = None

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
            source = "the dark-matter sheet" if self.sheet else "a mesh matched to the lattice"
            lines.append(f"Force   from {source}, until z = {until:.3g}")
        lines += self.lightcone.describe() if self.lightcone else []
        lines.append("Spectra hold to 5% (trusted) and to 2% (precise) up to")
        columns = [getattr(self, name) or [nan] * len(self.redshifts) for name in LIMITS]
        rows = list(zip(self.redshifts, *columns, strict=True))
        shown = rows if len(rows) <= _MOST_ROWS else [*rows[:: -(-len(rows) // 6)], rows[-1]]
        lines += [f"  z = {z:<8g}{trusted_text(row)}" for z, *row in dict.fromkeys(shown)]
        return "\n".join(lines + ([self.further.describe()] if self.further else []))


def trusted_text(limits: Sequence[float]) -> str:
    """Of the wavenumbers in the order of `LIMITS`, which may be NaN."""
    named = zip(LIMITS, limits, strict=True)
    return ", ".join(f"{name} = {k:.3g} h/Mpc" for name, k in named if not isnan(k))


def needs_of(plan: Plan, workers: int | None = None) -> Needs:
    """For `workers` workers, or else for those that the config names."""
    workers = workers or unless_auto(plan.config.execution.workers) or 1
    layout, trusted = plan.layout(workers), plan.k_trusted(plan.redshifts)
    workers, switch = min(workers, layout.count), plan.matter.a_switch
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
        max(1 / switch - 1, plan.redshifts[-1]) if switch else None,
        list(plan.redshifts),
        trusted["k_trusted_cb"],
        trusted["k_trusted_nu"] if plan.neutrinos else None,
        trusted["k_precise_cb"],
        plan.matter.has_sheet,
        _cone_needs(plan, layout, workers),
    )


def _cone_needs(plan: Plan, layout: Layout, workers: int) -> LightconeNeeds | None:
    if not (cone := plan.cone):
        return None
    shells, sources = cone.shells, list(cone.source_redshifts)
    on, off = (
        footprint.worker_memory(p, layout, workers) for p in (plan, replace(plan, cone=None))
    )
    return LightconeNeeds(
        shells.count,
        shells.nside,
        shells.depth,
        cone.copies,
        round(cone.boxes * plan.matter.per_side**3),
        workers * (on - off),
        round(cone.footprint(layout).stored),
        sources,
        [trusted_multipoles(plan.trust, z, shells.nside) for z in sources],
    )


def _steps(plan: Plan) -> tuple[int, int]:
    """The steps of gravity and of all fluids."""
    steps = list(planned_steps(plan))
    return sum(each.gravity_steps for each in steps), sum(each.fluid_steps for each in steps)

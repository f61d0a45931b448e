"""Conversions and checks that involve several keys.

`values` is by dotted name and lacks the keys that could not be read. A check that needs one of
those is skipped.
"""

from collections.abc import Iterator
from typing import Any

from dasknu.driver.config.kinds import Values
from dasknu.driver.config.problems import Problem
from dasknu.driver.config.units import converted
from dasknu.physics.cosmology import refused_class_parameter

SOFTENING = 1 / 25
"""The default, as a share of the particles' spacing."""

# Beyond this many particles per side, a run by direct summation takes days.
_MOST_FOR_PP = 40

# Σm_ν / (Ω_ν h²) in eV, at the standard temperature. Only used to catch impossible budgets.
_MASS_PER_DENSITY = 93.14


def normalise(values: dict[str, Any]) -> None:
    """Turn H0 and physical densities into h and Omega_*, and order the output redshifts."""
    values.pop("cosmology.class_ini", None)
    if "cosmology.H0" in values:
        values["cosmology.h"] = converted(values.pop("cosmology.H0") / 100)
    for species in ("b", "m", "cdm"):
        physical = values.pop(f"cosmology.omega_{species}", None)
        if physical is not None and "cosmology.h" in values:
            values[f"cosmology.Omega_{species}"] = converted(physical / values["cosmology.h"] ** 2)
    if "output.redshifts" in values:
        values["output.redshifts"] = tuple(sorted(set(values["output.redshifts"]), reverse=True))


def check_relations(values: Values) -> Iterator[Problem]:
    """The problems among keys that are each valid alone."""
    for check in (
        _densities,
        _dark_energy,
        _neutrino_number,
        _class_parameters,
        _redshifts,
        _chunks,
        _pair_forces,
    ):
        yield from check(values)


def _mass_sum(values: Values) -> float:
    return values.get("cosmology.sum_m_nu") or sum(values.get("cosmology.m_nu") or ())


def _densities(values: Values) -> Iterator[Problem]:
    h, baryons, matter, cold = (
        values.get(f"cosmology.{name}") for name in ("h", "Omega_b", "Omega_m", "Omega_cdm")
    )
    if not h or not baryons or not (matter or cold):
        return
    others = baryons + _mass_sum(values) / _MASS_PER_DENSITY / h**2
    key = "cosmology.Omega_m" if matter else "cosmology.Omega_cdm"
    total = matter or converted(others + (cold or 0))
    if total > 1:
        yield Problem(
            key,
            f"gives Ω_m = {total:.4g}, but a flat universe holds at most 1. "
            "Lower it; note that omega in lower case means Ω h².",
        )
    elif matter and matter <= others:
        yield Problem(
            key,
            f"Ω_m = {matter:.4g} leaves no cold dark matter, as baryons and neutrinos take "
            f"{others:.4g}. Raise it, or give Omega_cdm instead.",
        )


def _dark_energy(values: Values) -> Iterator[Problem]:
    early = values.get("cosmology.w0", -3) + values.get("cosmology.wa", -3)
    if early >= 0:
        yield Problem(
            "cosmology.wa" if values.get("cosmology.wa") else "cosmology.w0",
            f"w0 + wa = {early:g} keeps dark energy from fading at early times. "
            "Make the sum negative.",
        )


def _neutrino_number(values: Values) -> Iterator[Problem]:
    if values.get("cosmology.N_eff") == 0 and _mass_sum(values):
        yield Problem("cosmology.N_eff", "counts the massive neutrinos too. Make it positive.")


def _class_parameters(values: Values) -> Iterator[Problem]:
    for name, _ in values.get("cosmology.class_parameters", ()):
        if reason := refused_class_parameter(name):
            yield Problem(f"cosmology.class_parameters.{name}", f"cannot be passed on: {reason}.")


def _redshifts(values: Values) -> Iterator[Problem]:
    start = values.get("initial_conditions.redshift")
    for key in ("output.redshifts", "neutrinos.start_redshift"):
        value = values.get(key)
        highest = value[0] if isinstance(value, tuple) else value
        if start and isinstance(highest, float) and highest > start:
            yield Problem(
                key,
                f"z = {highest:.12g} is before the run starts, at z = {start:.12g}. "
                "Lower it, or raise initial_conditions.redshift.",
            )


def _chunks(values: Values) -> Iterator[Problem]:
    chunks, mesh = values.get("execution.chunks"), values.get("gravity.mesh")
    if isinstance(chunks, tuple) and mesh and max(chunks) > mesh:
        yield Problem(
            "execution.chunks",
            f"a mesh of {mesh} cells cannot be cut into {max(chunks)}. Use fewer, or auto.",
        )


def _pair_forces(values: Values) -> Iterator[Problem]:
    particles, mesh = values.get("matter.particles", 0), values.get("gravity.mesh")
    if values.get("gravity.method") == "pp" and particles > _MOST_FOR_PP:
        yield Problem(
            "gravity.method",
            f"pp sums {float(particles) ** 6:.0e} pairs in each step, and would never finish. Use "
            f"p3m, or at most {_MOST_FOR_PP} matter.particles.",
        )
    split, softening = values.get("gravity.split"), values.get("gravity.softening")
    if not (split and mesh and particles and values.get("box_size")):
        return
    if 3 * split > mesh:
        message = (
            f"p3m needs at least three times gravity.split, {3 * split:g} cells. Use more, or pp."
        )
        yield Problem("gravity.mesh", message)
    softening = (
        softening if isinstance(softening, float) else values["box_size"] / particles * SOFTENING
    )
    if softening > (most := 0.1 * split * values["box_size"] / mesh):
        yield Problem(
            "gravity.softening",
            f"{softening:.3g} Mpc/h is more than a tenth of the short-range force's reach, so the "
            f"mesh would undo it. Use at most {most:.3g}, or a coarser gravity.mesh.",
        )

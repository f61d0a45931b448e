"""What the user should know of a valid run's accuracy, each with the size of its error."""

from collections.abc import Iterator
from math import pi

from dasknu.physics.linear.boltzmann.parameters import effective_number, fixed_helium
from dasknu.physics.time_steps import scale_factor
from dasknu.plan import Plan


def cautions(plan: Plan) -> list[str]:
    found = [
        *_radiation(plan),
        *helium_note(plan),
        *_lattice(plan),
        *_large_scales(plan),
        *_box(plan),
        *_steps(plan),
        *_start(plan),
        *(plan.cone.cautions() if plan.cone else []),
    ]
    if heavy := plan.heaviest:
        found += heavy.cautions(plan.trust)
    return found + [text for output in plan.outputs for text in output.cautions(plan)]


def _radiation(plan: Plan) -> Iterator[str]:
    cosmology = plan.spectrum.cosmology
    if abs((number := effective_number(cosmology)) - cosmology.N_eff) > 0.1:
        yield (
            f"N_ur among cosmology.class_parameters makes N_eff {number:.4g}, not "
            f"{cosmology.N_eff:g}. Remove it, or set cosmology.N_eff to match."
        )


def helium_note(plan: Plan) -> Iterator[str]:
    cosmology = plan.spectrum.cosmology
    if helium := fixed_helium(cosmology):
        omega_b, N_eff = cosmology.Omega_b * cosmology.h**2, effective_number(cosmology)
        yield (
            f"CLASS's table of helium does not reach ω_b = {omega_b:.4f} with N_eff = {N_eff:.3f}, "
            f"so YHe is fixed at {helium:.4f}, its value at the table's edge. To choose another, "
            "set cosmology.class_parameters.YHe."
        )


def _lattice(plan: Plan) -> Iterator[str]:
    if plan.trust.is_distorted:
        yield (
            "With gravity.lattice_mesh off, this force distorts the growth of the particles' "
            "lattice. P_cb can be off by a factor of 2 or far more, on any scale."
        )


def _large_scales(plan: Plan) -> Iterator[str]:
    """The sizes bound what CLASS gives for w0 from −1.2 to −0.75, and starts up to z = 199."""
    cosmology, share = plan.spectrum.cosmology, min(1e-3 * plan.box_size / (2 * pi), 1)
    size = 0.015 * (0.02 / plan.a_initial) ** 1.2 * share
    size += 0.3 * share**1.7 * ((cosmology.w0, cosmology.wa) != (-1, 0))
    if size > 0.005 and not plan.config.gravity.linear_sources:
        yield (
            f"With gravity.linear_sources off, P_cb can be off by up to {size:.1%} on the largest "
            "scales of this box."
        )


def _box(plan: Plan) -> Iterator[str]:
    k, redshift = 2 * pi / plan.box_size, plan.redshifts[-1]
    if k > plan.trust.k_of_sigma(0.6, scale_factor(redshift)):
        yield (
            f"Even the longest wave of this box is non-linear at z = {redshift:g}. A few haloes "
            "make its P_cb, which can be 10% from a converged run's on any scale."
        )
    if (sigma := plan.trust.initial_sigma) < 1e-5:
        yield (
            f"The first perturbations, with an rms of {sigma:.1e}, are near the rounding error of "
            "32 bits. P_cb can be off by 20% or far more. Start later, or raise the amplitude."
        )


def _steps(plan: Plan) -> Iterator[str]:
    a = scale_factor(plan.redshifts[-1])
    if abs(error := plan.trust.growth_error(a)) > 0.005:
        yield (
            f"On these steps, time_stepping.integrator: leapfrog puts P_cb up to {error:+.1%} off "
            "on all scales. Raise time_stepping.accuracy, or use growth_exact."
        )
    if (error := plan.trust.step_error(plan.trust.k_lattice / 2, a)) > 0.02:
        yield (
            f"At time_stepping.accuracy: {plan.matter.accuracy:g}, the long steps can put P_cb "
            f"{error:.0%} off at half the particles' Nyquist frequency. Raise it."
        )


def _start(plan: Plan) -> Iterator[str]:
    k = plan.trust.k_lattice / 2
    error, redshift = max((plan.trust.transient(k, scale_factor(z)), z) for z in plan.redshifts)
    if error > 0.02:
        order = plan.matter.lpt_order or 3
        cure = f", or use lpt_order: {order + 1}" * (order < 3)
        yield (
            f"The start leaves P_cb about {error:.0%} low at z = {redshift:g} and half the "
            f"particles' Nyquist frequency. Raise initial_conditions.redshift{cure}."
        )

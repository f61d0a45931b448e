"""Every variable of a store: the one source of their metadata."""

from typing import NamedTuple


class Variable(NamedTuple):
    dimensions: tuple[str, ...]
    dtype: str
    units: str
    long_name: str


def _spectrum(long_name: str) -> Variable:
    return Variable(("redshift", "k"), "f8", "(Mpc/h)^3", long_name)


def _step(dtype: str, units: str, long_name: str) -> Variable:
    return Variable(("step",), dtype, units, long_name)


REDSHIFT = Variable(("redshift",), "f8", "1", "redshift")

POWER = {
    "redshift": REDSHIFT,
    "k": Variable(("k",), "f8", "h/Mpc", "mean wavenumber of the shell's modes"),
    "modes": Variable(("k",), "i8", "1", "modes in the shell, with k and -k counted apart"),
    "P_cb": _spectrum("power of cold dark matter and baryons"),
    "P_nu": _spectrum("power of massive neutrinos"),
    "P_cb_nu": _spectrum("cross power of cold matter and massive neutrinos"),
    "P_nu_noise": _spectrum(
        "shot noise of the neutrino particles, which P_nu is free of; else NaN"
    ),
    "P_nu_scatter": _spectrum(
        "standard deviation of P_nu from the neutrino particles' noise, as measured; else NaN"
    ),
    "P_total": _spectrum("power of all matter"),
    "P_cb_linear": _spectrum("linear power of cold dark matter and baryons"),
    "P_nu_linear": _spectrum("linear power of massive neutrinos"),
    "P_total_linear": _spectrum("linear power of all matter"),
    "k_trusted_cb": Variable(
        ("redshift",), "f8", "h/Mpc", "up to where P_cb holds to 5% of a converged run"
    ),
    "k_precise_cb": Variable(
        ("redshift",), "f8", "h/Mpc", "up to where P_cb holds to 2% of a converged run"
    ),
    "k_trusted_nu": Variable(
        ("redshift",), "f8", "h/Mpc", "up to where P_nu holds to 5% of a converged run"
    ),
}

STEPS = {
    "step": _step("i8", "1", "gravity step"),
    "a": _step("f8", "1", "scale factor at the end of the step"),
    "wall_time": _step("f8", "s", "time that the step took"),
    "limiter": _step("str", "1", "what limited the step"),
    "pair_steps": _step("i8", "1", "sub-steps of the pair force for the fastest particles"),
    "imbalance": _step("f8", "1", "pair work of the busiest chunk, over the mean"),
    "fluid_steps": _step("i8", "1", "steps of the neutrino fluids inside it"),
    "cells_smoothed": _step("i8", "1", "fluid cells that needed smoothing"),
    "least_density": _step("f8", "1", "lowest density of any fluid cell, over the mean"),
}

XYZ = ("x", "y", "z")
COMPONENT = Variable(("component",), "i8", "1", "axis: 0 is x, 1 is y, 2 is z")

GRID = {
    **{axis: Variable((axis,), "f8", "Mpc/h", f"comoving {axis} coordinate") for axis in XYZ},
    "delta": Variable(XYZ, "f4", "1", "density contrast"),
    "velocity": Variable(("component", *XYZ), "f4", "km/s", "peculiar velocity"),
}

PARTICLES = {
    "position": Variable(("particle", "component"), "f4", "Mpc/h", "comoving position"),
    "velocity": Variable(("particle", "component"), "f4", "km/s", "peculiar velocity"),
    "id": Variable(("particle",), "u8", "1", "index of the particle in the initial conditions"),
}

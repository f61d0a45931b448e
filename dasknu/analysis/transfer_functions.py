"""A config's linear theory, as labelled arrays."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from dasknu.analysis.arguments import warn
from dasknu.config import Config
from dasknu.errors import InputError
from dasknu.physics.linear import compute_linear
from dasknu.plan import helium_note, make_plan


def linear_theory(config: Config, redshifts: Sequence[float]) -> xr.Dataset:
    """The transfer functions that a run of `config` uses, over `redshift`, `mass` and `k`.

    They are in N-body gauge for unit curvature, with δ_cb positive, so that a spectrum is
    `primordial * delta**2`. `k` (h/Mpc) spans the run's modes, and `mass` (eV) its distinct
    species, each with its `temperature` today (eV) and `degeneracy`. Raises `InputError` for a
    redshift outside the run's.
    """
    redshift, first = np.atleast_1d(np.asarray(redshifts, "f8")), config.initial_conditions.redshift
    if redshift.ndim > 1 or not redshift.size or not ((redshift >= 0) & (redshift <= first)).all():
        raise InputError(
            f"redshifts must be a list of numbers from 0 to initial_conditions.redshift, {first:g}."
        )
    warn(helium_note(plan := make_plan(config)))
    linear = compute_linear(*plan.linear)
    species, times = linear.background.species, 1 / (1 + redshift)
    shape = len(times), len(species), len(linear.k)
    data = xr.Dataset(
        {"primordial": ("k", linear.primordial, {"units": "(Mpc/h)^3"})},
        {
            "redshift": redshift,
            "mass": ("mass", [one.mass for one in species], {"units": "eV"}),
            "temperature": ("mass", [one.temperature for one in species], {"units": "eV"}),
            "degeneracy": ("mass", [one.count for one in species], {"units": "1"}),
            "k": ("k", linear.k, {"units": "h/Mpc"}),
        },
    )
    for name in "delta_cb", "theta_cb":
        data[name] = ("redshift", "k"), [getattr(linear, name)(a) for a in times]
    for name in "delta_nu", "theta_nu", "pressure_ratio", "stress_ratio":
        values = [getattr(linear, name)(a, s) for a in times for s in range(len(species))]
        data[name] = ("redshift", "mass", "k"), np.reshape(values, shape)
    data["w"] = ("redshift", "mass"), [[float(one.w(a)) for one in species] for a in times]
    for key, array in data.data_vars.items():
        array.attrs.setdefault("units", "h/Mpc" if str(key).startswith("theta") else "1")
    return data

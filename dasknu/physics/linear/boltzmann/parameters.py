"""A cosmology and a precision, in CLASS's words."""

import math

import numpy as np
from numpy.typing import NDArray

from dasknu.errors import InputError
from dasknu.physics.linear.boltzmann.helium import beyond_table
from dasknu.physics.linear.precision import Precision
from dasknu.physics.universe.cosmology import T_MASSIVE, Cosmology, early_number, missing_number

Parameters = dict[str, str]

_EV_PER_KELVIN = 8.617343e-5

# The transfer functions do not depend on these, so they stay out of CLASS and of the cache's key.
_PRIMORDIAL = {"alpha_s": 0.0, "k_pivot": 0.05}

_OWN_TABLE = {"sBBN_file", "sBBN file"}

_OUTPUT = {
    "output": "dTk,vTk",
    "gauge": "synchronous",
    "nbody_gauge_transfer_functions": "yes",
    "matter_source_in_current_gauge": "yes",
    # CLASS always adds wavenumbers of its own: leave it two, far outside the horizon.
    "P_k_max_1/Mpc": "1e-5",
    "k_per_decade_for_pk": "1",
    "k_per_decade_for_bao": "1",
}
_INTEGRATION = {
    "evolver": "0",
    # The integrator is adaptive. CLASS's own cap, half of 1/k, only makes it several times slower.
    "perturbations_integration_stepsize": "50",
    "perturbations_sampling_stepsize": "0.03",
    "tol_ncdm_bg": "1e-8",
}

FLUID_FROM = 100
"""The kτ from which the cheap runs take the massive neutrinos for a fluid."""

_MULTIPOLES = "50"
"""Of the neutrinos until then."""

# With CLASS's own values, P has ripples of 0.04% that move with the cosmology, and massless
# neutrinos differ by up to 0.1% from very light ones. Their error depends on the phase at which
# they turn to a fluid, so both kinds turn together, as nearly as CLASS allows.
_RADIATION = {
    "l_max_ur": _MULTIPOLES,
    "ur_fluid_trigger_tau_over_tau_k": str(FLUID_FROM - 0.1),
    "radiation_streaming_trigger_tau_over_tau_k": "243",
}


def _numbers(cosmology: Cosmology, name: str, default: float) -> list[float]:
    """The comma-separated numbers that the user gave for the CLASS key `name`."""
    value = dict(cosmology.class_parameters).get(name, default)
    try:
        numbers = [float(word) for word in str(value).split(",")]
    except ValueError:
        numbers = [math.nan]
    if not all(map(math.isfinite, numbers)) or (len(numbers) > 1 and name != "T_ncdm"):
        raise InputError(f"class_parameters: {name} must be a number, not {value!r}.")
    return numbers


def _neutrinos(cosmology: Cosmology) -> tuple[list[float], float]:
    """Each massive species' temperature over T_cmb, and N_ur, which together make up N_eff."""
    given = dict(cosmology.class_parameters)
    species = cosmology.species
    ratios = _numbers(cosmology, "T_ncdm", T_MASSIVE)
    if (species and len(ratios) not in (1, len(species))) or min(ratios) <= 0:
        raise InputError(
            "class_parameters: T_ncdm must be one positive number, or one for each distinct mass."
        )
    ratios = [one.temperature or ratios[s % len(ratios)] for s, one in enumerate(species)]
    massive = sum(early_number(one.count, t) for one, t in zip(species, ratios, strict=True))
    if "N_ur" in given:
        (massless,) = _numbers(cosmology, "N_ur", 0.0)
        if massless < 0:
            raise InputError(f"class_parameters: N_ur must not be negative, but is {massless}.")
        return ratios, massless
    if massive <= cosmology.N_eff:
        return ratios, cosmology.N_eff - massive
    if "T_ncdm" in given:
        raise InputError(
            f"With this T_ncdm the massive neutrinos alone give N_eff = {massive:.4f}, more than "
            f"N_eff = {cosmology.N_eff}. Raise N_eff, or leave T_ncdm out."
        )
    if reason := missing_number(species, cosmology.N_eff):
        raise InputError(f"N_eff {reason}.")
    return [t * (cosmology.N_eff / massive) ** 0.25 for t in ratios], 0.0


def effective_number(cosmology: Cosmology) -> float:
    """N_eff, which `N_ur` among the class_parameters overrides."""
    if "N_ur" not in dict(cosmology.class_parameters):
        return cosmology.N_eff
    ratios, massless = _neutrinos(cosmology)
    pairs = zip(cosmology.species, ratios, strict=True)
    return massless + sum(early_number(one.count, t) for one, t in pairs)


def fixed_helium(cosmology: Cosmology) -> float | None:
    """The YHe that dasknu sets, where neither the user nor CLASS's own table gives one."""
    given = dict(cosmology.class_parameters)
    if "bbn" not in str(given.get("YHe", "BBN")).lower() or given.keys() & _OWN_TABLE:
        return None
    return beyond_table(cosmology.Omega_b * cosmology.h**2, effective_number(cosmology))


def temperatures(cosmology: Cosmology) -> list[float]:
    """Today's temperature of each massive species, in eV."""
    return [ratio * cosmology.T_cmb * _EV_PER_KELVIN for ratio in _neutrinos(cosmology)[0]]


def pivot_wavenumber(cosmology: Cosmology) -> float:
    """h/Mpc, at which A_s is given."""
    return _numbers(cosmology, "k_pivot", _PRIMORDIAL["k_pivot"])[0] / cosmology.h


def primordial_shape(cosmology: Cosmology, k: NDArray[np.float64]) -> NDArray[np.float64]:
    """P_ζ(k)/A_s in (Mpc/h)³, at `k` in h/Mpc. As in CLASS, `k_pivot` is in 1/Mpc."""
    running, pivot = (_numbers(cosmology, *item)[0] for item in _PRIMORDIAL.items())
    if pivot <= 0:
        raise InputError(f"class_parameters: k_pivot must be positive, not {pivot}.")
    x = np.log(k * cosmology.h / pivot)
    return 2 * np.pi**2 / k**3 * np.exp((cosmology.n_s - 1) * x + running / 2 * x**2)


def for_neutrinos(cosmology: Cosmology) -> Parameters:
    """The massless and the massive species."""
    ratios, massless = _neutrinos(cosmology)
    parameters = {"N_ur": repr(float(massless))}
    if species := cosmology.species:
        parameters |= {
            "N_ncdm": str(len(species)),
            "m_ncdm": ",".join(repr(one.mass) for one in species),
            "deg_ncdm": ",".join(f"{one.count:.17g}" for one in species),
            "T_ncdm": ",".join(map(repr, ratios)),
        }
    return parameters


def for_reading(given: Parameters) -> Parameters:
    """`given`, in a run that asks for what dasknu's do, so that CLASS reads the same keys."""
    return _OUTPUT | _INTEGRATION | given


def common(cosmology: Cosmology) -> Parameters:
    """What every CLASS run of this cosmology is given."""
    primordial_shape(cosmology, np.ones(1))  # Refuse a bad value before any work is done.
    numbers = {
        "h": cosmology.h,
        "Omega_b": cosmology.Omega_b,
        "Omega_m": cosmology.Omega_m,
        "Omega_cdm": cosmology.Omega_cdm,
        "T_cmb": cosmology.T_cmb,
    }
    if (cosmology.w0, cosmology.wa) != (-1, 0):
        numbers |= {"Omega_Lambda": 0, "w0_fld": cosmology.w0, "wa_fld": cosmology.wa}
    parameters = _OUTPUT | _INTEGRATION
    for name, value in cosmology.class_parameters:
        if name not in (*_PRIMORDIAL, "T_ncdm"):
            parameters[name] = ("no", "yes")[value] if isinstance(value, bool) else str(value)
    numbers["YHe"] = fixed_helium(cosmology)
    parameters |= {name: repr(float(x)) for name, x in numbers.items() if x is not None}
    return parameters | for_neutrinos(cosmology)


def _for_modes(cosmology: Cosmology, precision: Precision) -> Parameters:
    return (_RADIATION if precision.is_smooth else {}) | common(cosmology)


def for_cold_modes(cosmology: Cosmology, precision: Precision) -> Parameters:
    """Cheap runs for δ_cb: exact neutrinos while they drive the potential, then CLASS's fluid."""
    return _for_modes(cosmology, precision) | {
        "tol_ncdm_synchronous": "1e-6",
        "l_max_ncdm": _MULTIPOLES,
        "ncdm_fluid_trigger_tau_over_tau_k": str(FLUID_FROM),
    }


def for_hierarchy_modes(cosmology: Cosmology, precision: Precision) -> Parameters:
    """Runs that follow the neutrinos' full Boltzmann hierarchy to the present."""
    each = {
        "ncdm_quadrature_strategy": "3",
        "ncdm_N_momentum_bins": str(int(precision.momentum_bins)),
        "ncdm_maximum_q": repr(float(precision.q_max)),
    }
    return (
        _for_modes(cosmology, precision)
        | {name: ",".join([value] * len(cosmology.species)) for name, value in each.items()}
        | {"ncdm_fluid_approximation": "3", "l_max_ncdm": str(int(precision.l_max))}
    )

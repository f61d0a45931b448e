"""Join CLASS's cheap modes, its costly modes and the free-streaming integral into one table.

δ_cb needs many modes for its acoustic wiggles, but hardly feels the neutrinos' details. The
neutrinos need the full hierarchy, but their ratios to δ_cb are smooth and need few modes.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

from dasknu.physics.linear.boltzmann.invoke import Arrays
from dasknu.physics.linear.boltzmann.parameters import FLUID_FROM
from dasknu.physics.linear.free_streaming import Response
from dasknu.physics.linear.sampling import Sampling
from dasknu.physics.universe.background import H0, Background

Array = NDArray[np.float64]


def cold_density(background: Background, fields: Arrays) -> Array:
    """δ_cb from CLASS's fields, with the sign that makes it positive."""
    total = background.Omega_b * fields["delta_b"] + background.Omega_cdm * fields["delta_cdm"]
    return -total / background.Omega_cb


def moments(background: Background, fields: Arrays, s: int, ln_a: Array, h: float) -> Array:
    """δ, θ (h/Mpc), δP/ρ̄ and σ of species `s` in N-body gauge, signed like `cold_density`."""
    sound = background.species[s].adiabatic_sound_speed_squared(np.exp(ln_a))[:, None]
    delta = fields[f"delta_ncdm[{s}]"]
    gauge = delta - fields[f"newtonian_delta[{s}]"]
    pressure = fields[f"newtonian_pressure[{s}]"] + sound * gauge
    return -np.array([delta, fields[f"theta_ncdm[{s}]"] / h, pressure, fields[f"shear[{s}]"]])


def assemble(
    background: Background,
    sampling: Sampling,
    h: float,
    limits: list[float],
    cold: Arrays,
    hierarchy: Arrays | None = None,
    cheap: Arrays | None = None,
) -> Arrays:
    """`delta_cb` and the linear sources' `impulse` (h/Mpc) over (`ln_a`, `k_cold`), and `ratios`:
    the four `moments` over δ_cb, over (species, moment, `ln_a`, `k_neutrino`).

    `hierarchy` holds the first modes of `k_neutrino`; species s uses them up to k = `limits[s]`.
    `cheap` holds the same modes, solved as those of `cold` are. Formats 1 and 2 did without it.
    """
    ln_a, k_cold, k = sampling.ln_a, sampling.k_cold, sampling.k_neutrino
    kept = slice(-sampling.times, None)
    delta_cb = cold_density(background, cold)
    table = {"ln_a": ln_a[kept], "k_cold": k_cold, "k_neutrino": k}
    table["impulse"] = (cold["impulse"][-1] - cold["impulse"][kept]) / h
    if hierarchy is None:
        return table | {"delta_cb": delta_cb[kept], "ratios": np.empty((0, 4, 0, 0))}

    exact_cb = cold_density(background, hierarchy)[kept]
    solved = exact_cb.shape[1]
    ratios = np.zeros((len(limits), 4, sampling.times, len(k)))
    for s in range(len(limits)):
        ratios[s, ..., :solved] = moments(background, hierarchy, s, ln_a, h)[:, kept] / exact_cb

    rough_cb = CubicSpline(np.log(k_cold), delta_cb, axis=1)(np.log(k))
    ratios = _add_free_streaming(background, sampling, limits, rough_cb, ratios)

    clustering = np.array([one.Omega for one in background.species]) @ ratios[:, 0, -1]
    if cheap is None:
        error = _error_of_format_2(exact_cb / rough_cb[kept, :solved] - 1, clustering)
    else:
        quotient = cold_density(background, hierarchy) / cold_density(background, cheap)
        known = _fluid_error(background, ln_a, k[:solved], quotient)[kept]
        error = _extended(known, k, max(limits), clustering)
    correction = 1 + CubicSpline(np.log(k), error, axis=1)(np.log(np.minimum(k_cold, k[-1])))
    return table | {"delta_cb": delta_cb[kept] * correction, "ratios": ratios}


def _fluid_error(background: Background, ln_a: Array, k: Array, quotient: Array) -> Array:
    """The share that the cheap modes' δ_cb lacks, from the costly ones' `quotient` over them.

    Until they turn to a fluid, the cheap modes are the better ones: the hierarchy's even grid of
    momenta puts δ_cb up to 0.02% high as a mode enters the horizon. So only later changes count.
    """
    tau = background.tau(np.exp(ln_a))
    starts = np.interp(np.log(FLUID_FROM / k), np.log(tau), ln_a)
    first = [np.interp(start, ln_a, mode) for start, mode in zip(starts, quotient.T, strict=True)]
    return np.where(ln_a[:, None] > starts, quotient / first - 1, 0)


def _extended(known: Array, k: Array, limit: float, clustering: Array) -> Array:
    """An error that is `known` for the first of `k`, over all of them.

    It comes from the neutrinos' `clustering`, and fades with that beyond their `limit` (h/Mpc). A
    mode has no weight as it passes the limit, so the result is smooth in the neutrinos' mass.
    """
    solved, share = known.shape[1], _handed_over(k, limit)
    if not share.any():
        return known
    weights = (share * (1 - share) * clustering)[:solved]
    fading = np.outer(known @ weights / (clustering[:solved] @ weights), clustering)
    return share * fading + (1 - share) * np.pad(known, ((0, 0), (0, len(k) - solved)))


def _error_of_format_2(known: Array, clustering: Array) -> Array:
    """As `_extended`, from the last mode alone."""
    solved = known.shape[1]
    early, last = known[0, -1], known[:, -1:]
    beyond = early + (last - early) * (clustering[solved:] / clustering[solved - 1])
    return np.hstack([known, beyond])


def _handed_over(k: Array, limit: float) -> Array:
    """Rises from 0 to 1 across the octave below `limit`."""
    return np.sin(np.pi / 2 * np.clip(np.log2(2 * k) - np.log2(limit), 0, 1)) ** 2


def _add_free_streaming(
    background: Background, sampling: Sampling, limits: list[float], delta_cb: Array, ratios: Array
) -> Array:
    """`ratios`, handed over to the integral across the octave below each species' limit."""
    ln_a, k = sampling.ln_a, sampling.k_neutrino
    a, kept = np.exp(ln_a)[:, None], slice(-sampling.times, None)
    sparse = ln_a[kept][::3]
    shares = [_handed_over(k, limit) for limit in limits]
    responses = {
        s: Response(background, one, sparse, k[shares[s] > 0])
        for s, one in enumerate(background.species)
        if shares[s].any()
    }
    joined = ratios.copy()
    # The neutrinos' own gravity is a per cent of the potential at most, so this converges at once.
    for _ in range(3):
        mass = np.full_like(delta_cb, background.Omega_cb)
        for s, one in enumerate(background.species):
            earlier = ((len(ln_a) - sampling.times, 0), (0, 0))
            mass += np.pad(one.Omega * one.r(a[kept]) * joined[s, 0], earlier, mode="edge")
        potential = -1.5 * H0**2 * mass * delta_cb / (a * k**2)
        for s, response in responses.items():
            used = shares[s] > 0
            found = response(CubicSpline(ln_a, potential[:, used]))
            found = CubicSpline(sparse, found, axis=1)(ln_a[kept]) / delta_cb[kept, used]
            share = shares[s][used]
            joined[s][..., used] = (1 - share) * ratios[s][..., used] + share * found
    return joined

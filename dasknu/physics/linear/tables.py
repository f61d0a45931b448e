"""Join CLASS's cheap modes, its costly modes and the free-streaming integral into one table.

δ_cb needs many modes for its acoustic wiggles, but hardly feels the neutrinos' details. The
neutrinos need the full hierarchy, but their ratios to δ_cb are smooth and need few modes.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

from dasknu.physics.linear.boltzmann.invoke import Arrays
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
) -> Arrays:
    """`delta_cb` and the linear sources' `impulse` (h/Mpc) over (`ln_a`, `k_cold`), and `ratios`:
    the four `moments` over δ_cb, over (species, moment, `ln_a`, `k_neutrino`).

    `hierarchy` holds the first modes of `k_neutrino`; species s uses them up to k = `limits[s]`.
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

    # The cheap modes' error in δ_cb is known where both were solved. Beyond, the part that built up
    # late comes from the neutrinos' clustering, and fades with it.
    error = np.empty((sampling.times, len(k)))
    error[:, :solved] = exact_cb / rough_cb[kept, :solved] - 1
    clustering = np.array([one.Omega for one in background.species]) @ ratios[:, 0, -1]
    early, last = error[0, solved - 1], error[:, solved - 1, None]
    error[:, solved:] = early + (last - early) * (clustering[solved:] / clustering[solved - 1])
    correction = 1 + CubicSpline(np.log(k), error, axis=1)(np.log(np.minimum(k_cold, k[-1])))
    return table | {"delta_cb": delta_cb[kept] * correction, "ratios": ratios}


def _add_free_streaming(
    background: Background, sampling: Sampling, limits: list[float], delta_cb: Array, ratios: Array
) -> Array:
    """`ratios`, handed over to the integral across the octave below each species' limit."""
    ln_a, k = sampling.ln_a, sampling.k_neutrino
    a, kept = np.exp(ln_a)[:, None], slice(-sampling.times, None)
    sparse = ln_a[kept][::3]
    shares = [np.sin(np.pi / 2 * np.clip(np.log2(2 * k) - np.log2(x), 0, 1)) ** 2 for x in limits]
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

"""Run every pair of values of the keys that change the physics, and look for silent errors.

Each run is compared with linear theory, where its box or its amplitude keeps it linear, and else
with a converged run on the same phases. Below `k_trusted`, no shell may be more than 5% off beyond
the sizes that the run warns of. Runs are kept in runs/validation (or $DASKNU_RUNS).
"""

import argparse
import json
import re
import sys
from itertools import combinations, product

import numpy as np

import dasknu
from dasknu.plan import make_plan
from dasknu.planning.cautions import cautions
from scripts.validation.shared.runs import CONFIGS, run

SIDE = 16

AXES = {
    "box_size": [20, 100, 500, 2500, 10_000],
    "cosmology": [
        {"sum_m_nu": 0},
        {"m_nu": [0.06], "w0": -0.75, "wa": -0.86},
        {"sum_m_nu": 0.6, "w0": -1.2},
    ],
    "cosmology.A_s": [2.3e-9, 2.3e-12],
    "initial_conditions.redshift": [9, 49, 199],
    "initial_conditions.lpt_order": [1, 2, 3],
    "initial_conditions": [{}, {"fixed_amplitude": False, "invert_phases": True, "seed": 2}],
    "gravity.method": ["pm", "p3m", "pp"],
    "gravity.mesh": [8, 12, 16, 20, 32, 48],
    "gravity.assignment": ["cic", "tsc", "pcs"],
    "gravity.interlaced": [False, True],
    "gravity.influence": ["plain", "optimal"],
    "gravity.gradient_order": [2, 4, 6, 8],
    "gravity.split": [3, 4.5],
    "gravity.kernel": ["spline", "plummer"],
    "gravity.softening": [0.02, 0.04, 0.08],  # Of the particles' spacing.
    "gravity.linear_sources": [True, False],
    "gravity.lattice_mesh": [True, False],
    "neutrinos.method": ["fluid", "linear_grid", "linear_response", "particles", "hybrid"],
    "neutrinos.grid": [8, 16, 24],
    "neutrinos.closure": ["kinetic", "polytropic", "linear_ratio", "linear_power", "perfect"],
    "neutrinos.scheme": ["maccormack", "kurganov_tadmor"],
    "neutrinos.stress_weight": ["local", "mean"],
    "neutrinos.polytropic_index": ["auto", 1.2],
    "neutrinos.force_cutoff": [None, 2.0],
    "neutrinos.start_redshift": ["auto", 9],
    "neutrinos.weighted": [True, False],
    "neutrinos.particles": ["auto", 28],
    "neutrinos.momentum_cut": [4, 8],
    "time_stepping.accuracy": [0.5, 1, 2],
    "time_stepping.max_subcycles": [1, 8],
    "time_stepping.integrator": ["growth_exact", "leapfrog"],
    "output.redshifts": [[6, 0], [2, 0.5]],
}

# A key has an effect only with these values of another.
_FLUID, _SAMPLED = ("neutrinos.method", ["fluid"]), ("neutrinos.method", ["particles", "hybrid"])
NEEDS = {
    "gravity.split": ("gravity.method", ["p3m"]),
    "gravity.kernel": ("gravity.method", ["p3m", "pp"]),
    "gravity.softening": ("gravity.method", ["p3m", "pp"]),
    "neutrinos.method": ("cosmology", AXES["cosmology"][1:]),
    "neutrinos.grid": ("cosmology", AXES["cosmology"][1:]),
    "neutrinos.closure": _FLUID,
    "neutrinos.scheme": _FLUID,
    "neutrinos.force_cutoff": _FLUID,
    "neutrinos.stress_weight": ("neutrinos.closure", AXES["neutrinos.closure"][:4]),
    "neutrinos.polytropic_index": ("neutrinos.closure", ["kinetic", "polytropic"]),
    "neutrinos.start_redshift": ("neutrinos.method", ["fluid", "hybrid"]),
    "neutrinos.weighted": _SAMPLED,
    "neutrinos.particles": _SAMPLED,
    "neutrinos.momentum_cut": ("neutrinos.method", ["hybrid"]),
}


def drawn(rng, axes):
    """A random valid case, as the index of each key's value; keys with no effect are left out."""
    while True:
        case = {}
        for key, values in axes.items():
            leader, allowed = NEEDS.get(key, (None, None))
            if not leader or (leader in case and axes[leader][case[leader]] in allowed):
                case[key] = int(rng.integers(len(values)))
        keys = {key: axes[key][index] for key, index in case.items()}
        reach = keys.get("gravity.split", 0) / keys["gravity.mesh"]
        if not reach or 10 * keys["gravity.softening"] / SIDE < reach <= 1 / 3:
            return case


def covering(seed, axes=AXES, candidates=20_000):
    """Cases that between them hold every pair of values that a valid case can, best first."""
    rng = np.random.default_rng(seed)
    pool = [drawn(rng, axes) for _ in range(candidates)]
    numbers = {pair: n for n, pair in enumerate(product(product(axes, range(6)), repeat=2))}
    holds = [np.array([numbers[pair] for pair in combinations(case.items(), 2)]) for case in pool]
    table = np.zeros((len(pool), max(map(len, holds))), int)
    for row, pairs in zip(table, holds, strict=True):
        row[: len(pairs)] = pairs
    is_missing = np.bincount(table.ravel()) > 0
    is_missing[0] = False
    while is_missing.any():
        best = int(is_missing[table].sum(axis=1).argmax())
        is_missing[table[best]] = False
        yield settings_of({key: axes[key][index] for key, index in pool[best].items()})


def settings_of(keys):
    flat = {"matter.particles": SIDE, "spectra.mesh": 2 * SIDE}
    for key, value in keys.items():
        flat |= (
            {f"{key}.{k}": v for k, v in value.items()} if isinstance(value, dict) else {key: value}
        )
    if "gravity.softening" in flat:
        flat["gravity.softening"] *= flat["box_size"] / SIDE
    if flat["gravity.method"] == "pp":
        flat["matter.particles"] = 12
    # The first output gives each shell's amplitude in this realisation.
    flat["output.redshifts"] = [flat["initial_conditions.redshift"], *flat["output.redshifts"]]
    return flat


def expected(settings, spectra):
    """P_cb and P_nu as they should be, on the shells and at the later redshifts of `spectra`."""
    later = spectra.isel(redshift=slice(1, None))
    phases = "initial_conditions.seed", "initial_conditions.fixed", "initial_conditions.invert"
    shared = {k: v for k, v in settings.items() if k.startswith(("cosmology", "box", *phases))}
    if settings["cosmology.A_s"] < 1e-11 or settings["box_size"] > 2000:
        luck, P_nu = (
            (spectra.P_cb / spectra.P_cb_linear).isel(redshift=0, drop=True),
            later.P_nu_linear,
        )
        if "initial_conditions.seed" in settings and "neutrinos.method" in settings:
            # P_nu is steep inside a shell, so each mode's own amplitude counts.
            shared |= {"neutrinos.method": "linear_grid", "neutrinos.grid": 2 * SIDE}
            shared |= {"matter.particles": SIDE, "output.redshifts": later.redshift.values.tolist()}
            P_nu = run(**shared)["power"].to_dataset().P_nu.assign_coords(k=spectra.k)
        return later.P_cb_linear * luck, P_nu
    shared |= {"matter.particles": 2 * SIDE, "gravity.method": "p3m", "spectra.mesh": 2 * SIDE}
    shared |= {"initial_conditions.redshift": 99, "output.redshifts": [6, 2, 0.5, 0]}
    shared |= {"neutrinos.method": "particles", "neutrinos.grid": 2 * SIDE}
    best = run(**shared)["power"].to_dataset().sel(redshift=later.redshift)
    best = best.assign_coords(k=spectra.k)
    # A shell that the reference's own particles leave noisy judges nothing.
    return best.P_cb, best.P_nu.where(best.P_nu_noise < 1e-4 * best.modes * best.P_nu)


def examine(settings):
    """The worst error of P_cb and of P_nu below `k_trusted`, and the size that is warned of."""
    spectra = run(**settings)["power"].to_dataset()
    sets = [f"{key}={json.dumps(value)}" for key, value in settings.items()]
    warnings = cautions(make_plan(dasknu.load_config(CONFIGS / "quickstart.yaml", sets)))
    found = {}
    for kind, right in zip(("cb", "nu"), expected(settings, spectra), strict=True):
        errors = (spectra[f"P_{kind}"] / right - 1).where(spectra.k <= spectra[f"k_trusted_{kind}"])
        errors = np.nan_to_num(errors.values).ravel()
        # An error of cold matter is one of the neutrinos that fall into it, too.
        about = [text for text in warnings if "P_cb" in text or f"P_{kind}" in text]
        found[f"P_{kind}"] = errors[abs(errors).argmax()], sum(map(size_of, about))
    return found


def size_of(warning):
    """The greatest error that a warning names."""
    shares = [float(number) / 100 for number in re.findall(r"([\d.]+)%", warning)]
    return np.inf if "far more" in warning else max(shares, default=0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    counts = {"within 5%": 0, "warned": 0, "SILENT": 0}
    for number, settings in enumerate(covering(parser.parse_args().seed)):
        for name, (error, size) in examine(settings).items():
            is_warned = abs(error) <= 0.05 + size
            verdict = "within 5%" if abs(error) <= 0.05 else "warned" if is_warned else "SILENT"
            counts[verdict] += 1
            if verdict != "within 5%":
                print(f"{number}: {name} {error:+.1%}, {verdict}: {settings}", flush=True)
    print(f"{number + 1} runs; of their spectra:", counts)
    sys.exit(1 if counts["SILENT"] else 0)

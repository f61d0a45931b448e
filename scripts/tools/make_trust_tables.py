"""Measure the table behind `k_trusted_cb` and `k_precise_cb`, and write it into the package.

Each force is run in four boxes, against `p3m` with 96³ particles on the same phases. The table
holds the worst error that any of its runs has. It takes about half an hour on one core. Runs are
kept in runs/validation (or $DASKNU_RUNS); delete it after a change to the forces.

Run it from the project's root: `python -m scripts.tools.make_trust_tables`.
"""

import csv
from collections import defaultdict
from itertools import product

import numpy as np

from dasknu.physics.matter import force_errors
from dasknu.physics.matter.force_errors import RATIOS, SHARES
from dasknu.plan import make_plan
from dasknu.store.migration import stored_config
from scripts.validation.shared.runs import band_errors, run

COSMOLOGY = {"h": 0.67, "Omega_b": 0.049, "Omega_m": 0.319, "A_s": 2.1e-9, "n_s": 0.96}
COSMOLOGY["sum_m_nu"] = 0
SEEDS = {48: 22, 112: 24, 256: 21, 640: 25}
"""Of each box."""

REDSHIFTS = [12, 8, 6, 4, 3, 2, 1.5, 1, 0.5, 0]
NODES = 0.1, 0.2, 0.3, 0.45, 0.6, 0.75, 0.9, 1.1, 1.3, 1.5, 1.75, 2, 2.3, 2.6
"""The linear rms of δ in the table's rows."""

LEAST, MOST = 0.01, 100
"""Per cent."""


def forces():
    """The particles a side, and the keys of `gravity`."""
    # Small grids have few modes in their first bins, and scatter most.
    for n in 16, 20, 24, 32, 48:
        for order in 2, 4, 6:
            yield n, {"gradient_order": order}
        yield n, {"influence": "optimal"}
    for n, order in product((16, 20, 24, 32), (2, 4)):
        yield 2 * n, {"gradient_order": order, "mesh": n}
    for n in 32, 48:
        for keys in {}, {"lattice_mesh": False}, {"sheet": False, "mesh": 3 * n // 2}:
            yield n, {"method": "p3m"} | keys
    yield 32, {"method": "p3m", "mesh": 48}
    yield 48, {"assignment": "tsc", "mesh": 24}
    for order in 2, 4:
        for keys in {"assignment": "tsc"}, {"assignment": "pcs", "sheet": False}, {"sheet": False}:
            yield 40, {"gradient_order": order, "mesh": 40 if "assignment" in keys else 50} | keys
        for ratio in RATIOS:
            yield 32, {"gradient_order": order, "mesh": round(32 * ratio)}
            yield 24, {"gradient_order": order, "mesh": round(24 * ratio), "assignment": "pcs"}
    yield 32, {"interlaced": True, "influence": "optimal"}
    yield 48, {"assignment": "tsc"}


def universe(box):
    seed = {"initial_conditions__seed": SEEDS[box]}
    return {"cosmology": COSMOLOGY, "box_size": box, "output__redshifts": REDSHIFTS} | seed


def reference(box):
    keys = {"matter__particles": 96, "gravity__method": "p3m", "haloes__find": box < 300}
    return run(**universe(box), **keys)


def measured(box, n, gravity):
    """A run's force, and its errors in per cent over `NODES` and `SHARES`; NaN beyond its rms."""
    tree = run(**universe(box), matter__particles=n, gravity=gravity, spectra__mesh=2 * n)
    trust = make_plan(stored_config(tree.attrs)).trust
    (force,), grid = force_errors.forces_of(trust.matter), force_errors.grid_of(trust.matter)
    k, errors = band_errors(tree, reference(box))
    shares, sigmas, rows = k * box / (np.pi * grid), [], []
    for z, error in zip(REDSHIFTS, errors, strict=True):
        sigmas.append(trust.sigma(grid, a := 1 / (1 + z)))
        worst = np.maximum.accumulate(abs(error)) / force_errors.growth_scaling(
            sigmas[-1], trust.growth(a)
        )
        row = np.exp(np.interp(np.log(SHARES), np.log(shares), np.log(100 * worst + 1e-9)))
        rows.append(row * np.minimum(SHARES / shares[0], 1) ** 2)
    columns = [np.interp(NODES, sigmas, each, np.nan, np.nan) for each in np.transpose(rows)]
    return force, np.transpose(columns)


def main():
    found = defaultdict(list)
    for box in SEEDS:
        for n, gravity in forces():
            force, errors = measured(box, n, gravity)
            found[force].append(errors)
            print(f"{n}³ in {box} Mpc/h, {gravity}: {force}", flush=True)
    with force_errors.TABLE.open("w", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["force", "rms", *(f"{share:g}" for share in SHARES)])
        for force, runs in sorted(found.items()):
            for sigma, row in zip(NODES, np.fmax.reduce(runs), strict=True):
                if np.isfinite(row).all():
                    writer.writerow([force, sigma, *(f"{e:.3g}" for e in row.clip(LEAST, MOST))])


if __name__ == "__main__":
    main()

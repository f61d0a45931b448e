"""Check every kind of mesh against `p3m`, up to half the particles' Nyquist frequency.

Runs are kept in runs/validation (or $DASKNU_RUNS); delete it after a change to the code.
"""

from itertools import product

import numpy as np

from scripts.validation.shared.runs import power, run, up_to
from scripts.validation.shared.verdicts import choose_and_run

REDSHIFTS = [3, 0]
RATIOS = 0.5, 0.75, 1, 1.25, 1.5, 2, 3, 4
KEYS = "assignment", "interlaced", "influence", "gradient_order"
SCHEMES = list(product(("cic", "tsc", "pcs"), (False, True), ("plain", "optimal"), (2, 4, 6, 8)))


def spectrum(box, n, particles, **gravity):
    """P_cb of `particles`³, up to half the Nyquist frequency of n³."""
    settings = {f"gravity__{key}": value for key, value in gravity.items()}
    settings |= {"cosmology__sum_m_nu": 0, "cosmology__A_s": 2.1e-9, "cosmology__n_s": 0.965}
    settings |= {"box_size": box, "matter__particles": particles, "spectra__mesh": 2 * n}
    tree = run(output__redshifts=REDSHIFTS, **settings)
    return up_to(power(tree, REDSHIFTS), np.pi * n / box / 2).P_cb.values


def compare(verdicts, box, n, cases):
    same, converged = (spectrum(box, n, count, method="p3m") for count in (n, 2 * n))
    found = {}
    for ratio, scheme in cases:
        ours = spectrum(box, n, n, mesh=round(ratio * n), **dict(zip(KEYS, scheme, strict=True)))
        found.setdefault(ratio, []).append(ours)
    for ratio, runs in found.items():
        name, runs = f"{n}³ in {box} Mpc/h, mesh × {ratio}, {len(runs)} schemes", np.array(runs)
        verdicts.check(f"{name}: above converged", max((runs / converged).max() - 1, 0), 0.05)
        if ratio >= 1.5:
            verdicts.check(f"{name}: below p3m", min((runs / same).min() - 1, 0), 0.1)
        if ratio == 2:
            verdicts.check(
                f"{name}: the same at z = 0", min((runs / same)[:, 1].min() - 1, 0), 0.03
            )


def schemes(verdicts):
    """All 48 schemes on a twofold mesh, and 12 on each other ratio."""
    rng = np.random.default_rng(0)
    cases = [
        (ratio, SCHEMES[index])
        for ratio in RATIOS
        for index in (range(48) if ratio == 2 else [0, 1, *rng.choice(range(2, 48), 10, False)])
    ]
    compare(verdicts, 128, 32, cases)


def boxes(verdicts):
    """The default scheme, the softest and the sharpest, on other spacings."""
    chosen = [("cic", False, "plain", 4), ("pcs", False, "plain", 2), ("cic", True, "optimal", 8)]
    for box in 48, 200, 600:
        compare(verdicts, box, 24, product((0.75, 1, 1.5, 2, 3), chosen))


if __name__ == "__main__":
    choose_and_run(__doc__, [schemes, boxes])

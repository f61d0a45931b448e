"""Check `k_trusted` against the scale at which a spectrum leaves 5% of a converged run's.

None of these sizes, seeds and cosmologies went into its tables. Runs are kept in runs/validation
(or $DASKNU_RUNS); delete it after a change to the code.
"""

import numpy as np
from runs import run
from verdicts import choose_and_run

REDSHIFTS = [4, 1.5, 0]
LOW, HIGH = 0.5, 1.15


def measured_scale(k, ratio):
    """Where `ratio`, averaged over neighbouring shells, first leaves 5% of 1; else the last k."""
    error = abs(np.convolve(np.pad(ratio, 1, "edge"), [0.25, 0.5, 0.25], "valid") - 1)
    if not (error > 0.05).any():
        return k[-1]
    first = int((error > 0.05).argmax())
    return np.interp(0.05, error[first - 1 : first + 1], k[first - 1 : first + 1]) if first else 0


def compare(verdicts, label, kind, tree, reference):
    ours, theirs = (each["power"].to_dataset() for each in (tree, reference))
    shares = []
    for z in REDSHIFTS:
        top, bottom = (each[f"P_{kind}"].sel(redshift=z).dropna("k") for each in (ours, theirs))
        count = min(len(top), len(bottom))
        scale = measured_scale(top.k.values[:count], top.values[:count] / bottom.values[:count])
        shares.append(float(ours[f"k_trusted_{kind}"].sel(redshift=z)) / max(scale, 1e-9))
    missed = sum(not LOW <= share <= HIGH for share in shares)
    verdicts.missed += missed
    listed = "".join(f"{share:>7.2f}" for share in shares)
    print(f"{label:<68}{listed}  {'MISSED' if missed else 'met'}", flush=True)


def cold(verdicts):
    """k_trusted_cb over the measured scale at z = 4, 1.5 and 0, for 40³ against 80³ by p3m."""
    universes = [
        {"box_size": 85, "initial_conditions__seed": 8, "cosmology__sigma8": 0.85},
        {"box_size": 260, "initial_conditions__seed": 9, "initial_conditions__redshift": 99},
        {"box_size": 700, "initial_conditions__seed": 5, "cosmology__Omega_m": 0.35},
    ]
    forces = [{}, {"mesh": 20}, {"mesh": 30}, {"mesh": 50}, {"mesh": 80}, {"mesh": 120}]
    forces += [{"gradient_order": 2}, {"influence": "optimal"}, {"assignment": "tsc"}]
    forces += [{"method": "p3m"}, {"method": "p3m", "mesh": 60}]
    for universe in universes:
        shared = {"cosmology__sum_m_nu": 0, "output__redshifts": REDSHIFTS, "spectra__mesh": 80}
        reference = run(matter__particles=80, gravity__method="p3m", **shared | universe)
        for force in forces:
            keys = {f"gravity__{key}": value for key, value in force.items()}
            tree = run(matter__particles=40, **shared | universe | keys)
            compare(verdicts, f"{universe['box_size']} Mpc/h, {force}", "cb", tree, reference)


def neutrinos(verdicts):
    """k_trusted_nu likewise, for 36³ against 72³ by p3m with 144³ neutrino particles."""
    methods = [{"neutrinos__method": name} for name in ("fluid", "linear_grid", "linear_response")]
    methods += [{"neutrinos__method": "particles"}, {"neutrinos__closure": "linear_ratio"}]
    methods += [{"gravity__mesh": 72}, {"neutrinos__grid": 18}]
    for box, mass, seed in (170, 0.3, 10), (450, 0.45, 11):
        shared = {"box_size": box, "cosmology__sum_m_nu": mass, "initial_conditions__seed": seed}
        shared["output__redshifts"] = REDSHIFTS
        sampled = {"neutrinos__method": "particles", "neutrinos__grid": 72}
        reference = run(matter__particles=72, gravity__method="p3m", **shared | sampled)
        for keys in methods:
            tree = run(matter__particles=36, **shared | keys)
            compare(verdicts, f"{box} Mpc/h, {mass} eV, {keys}", "nu", tree, reference)


if __name__ == "__main__":
    choose_and_run(__doc__, [cold, neutrinos])

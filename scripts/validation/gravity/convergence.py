"""Default `p3m` against runs that are three times as fine, on the same phases.

Nothing was tuned on these sizes, seeds and cosmologies. Each is also run with
`gravity.lattice_mesh: false`, which is plain P³M. Runs are kept in runs/validation (or
$DASKNU_RUNS); delete it after a change to the code.
"""

import os

import numpy as np

from dasknu.products.multipoles.variables import MULTIPOLES_REACH
from scripts.validation.shared.runs import band_errors, banded, run, worst
from scripts.validation.shared.verdicts import choose_and_run

REDSHIFTS = [2, 1, 0]
REACH = 0.75
"""Of the coarser run's Nyquist frequency."""

# In a box below about 64 Mpc/h, a few haloes make the bands scatter by 2 to 3% at z = 0.
# The particles a side, the box, the seed, and what differs from the quickstart.
RUNS = [
    (48, 72, 101, {"sum_m_nu": 0, "sigma8": 0.8, "n_s": 0.965}),
    (40, 90, 102, {"sum_m_nu": 0.3}),
    (32, 96, 103, {"sum_m_nu": 0, "sigma8": 0.78, "n_s": 0.96, "w0": -0.8, "wa": -0.3}),
    (32, 144, 104, {"sum_m_nu": 0, "sigma8": 0.85, "n_s": 0.95, "Omega_m": 0.35, "h": 0.66}),
    (36, 216, 105, {"sum_m_nu": 0.3, "A_s": 2.1e-9, "n_s": 0.97, "h": 0.68}),
    (40, 320, 106, {"sum_m_nu": 0, "sigma8": 0.82, "n_s": 0.98, "Omega_m": 0.27}),
]


def settings_of(n, box, seed, cosmology):
    settings = {f"cosmology__{key}": value for key, value in cosmology.items()}
    settings |= {"box_size": box, "initial_conditions__seed": seed, "gravity__method": "p3m"}
    settings |= {"output__redshifts": REDSHIFTS, "spectra__mesh": 2 * n, "haloes__find": True}
    settings |= {"spectra__multipoles": True, "spectra__bispectrum": True}
    settings |= {"spectra__bispectrum_width": 2}
    settings["spectra__bispectrum_k_max"] = (REACH * n / 2 + 1) * 2 * np.pi / box
    return settings | ({"neutrinos__grid": 2 * n} if cosmology["sum_m_nu"] else {})


def finer(n, *universe):
    return run(matter__particles=3 * n, **settings_of(n, *universe))


def both(n, *universe):
    """With the early force, and without."""
    settings = settings_of(n, *universe) | {"matter__particles": n}
    return run(**settings), run(**settings, gravity__lattice_mesh=False)


def described(n, box, _, cosmology):
    dark = f", w0 = {cosmology['w0']}" if "w0" in cosmology else ""
    return f"{n}³, {box / n:g} Mpc/h apart, {cosmology['sum_m_nu']} eV{dark}"


def held(tree):
    """The bins up to `REACH`."""
    config, power = tree.attrs["config"], tree["power"].to_dataset()
    return power.sel(k=slice(0, REACH * np.pi * config["matter"]["particles"] / config["box_size"]))


def judge(verdicts, name, ours, plain):
    for z, error, before in zip(
        REDSHIFTS, map(worst, 1 + ours), map(worst, 1 + plain), strict=True
    ):
        verdicts.check(f"{name}, z = {z} (plain: {before:+.1%})", error, 0.02, "+.1%")


def spectra(verdicts):
    """The worst error of P_cb in any two neighbouring bins."""
    for case in RUNS:
        errors = (
            band_errors(tree, finer(*case))[1][:, : held(tree).sizes["k"] - 1]
            for tree in both(*case)
        )
        judge(verdicts, described(*case), *errors)


def multipoles(tree, fine):
    """k, and for both runs the monopole and the quadrupole in bands."""
    ours = held(tree)
    both = (each["power"].P_cb_multipoles.sel(ell=[0, 2]) for each in (tree, fine))
    return banded(ours.k, ours), *(banded(each.transpose("ell", ...), ours) for each in both)


def quadrupole_error(tree, fine):
    """The rms over the bands and redshifts, as a share of the monopole."""
    _, ours, theirs = multipoles(tree, fine)
    return np.sqrt(np.mean(((ours[1] - theirs[1]) / theirs[0]) ** 2))


def anisotropy_error(tree, fine):
    """The same of the quadrupole over each run's own monopole."""
    _, ours, theirs = multipoles(tree, fine)
    return np.sqrt(np.mean((ours[1] / ours[0] - theirs[1] / theirs[0]) ** 2))


def bispectrum_error(tree, fine):
    """The mean over the equilateral triangles and the redshifts."""
    ours, theirs = (each["bispectrum"].to_dataset() for each in (tree, fine))
    weights = ours.triangles * ((ours.bin1 == ours.bin2) & (ours.bin2 == ours.bin3))
    error = abs(ours.B_cb - theirs.B_cb.values)
    return float(
        (
            (error * weights).sum("triangle") / (abs(theirs.B_cb) * weights.values).sum("triangle")
        ).mean()
    )


def counts(tree, mass):
    """Of haloes whose M200m is above `mass`, at each redshift."""
    return np.array([(each["haloes"].M200m >= mass).sum() for each in tree["snapshots"].values()])


def others(verdicts):
    """Errors of the quadrupole, the equilateral bispectrum, and the haloes above 100 particles."""
    for case in RUNS:
        trees, fine = both(*case), finer(*case)
        print(described(*case))
        for error in quadrupole_error, anisotropy_error, bispectrum_error:
            ours, plain = (error(tree, fine) for tree in trees)
            verdicts.check(f"  {error.__name__}, against plain P³M's", ours, plain, ".1%")
        k, ours, theirs = multipoles(trees[0], fine)
        below = ((ours - theirs) / theirs[0])[
            ..., k <= MULTIPOLES_REACH * np.pi * case[0] / case[1]
        ]
        verdicts.check("  multipoles, where the figures trust them", abs(below).max(), 0.05, ".1%")
        least = 100 * trees[0]["snapshots/0/haloes"].attrs["particle_mass"]
        ours, plain, right = (counts(tree, least) for tree in (*trees, fine))
        name = f"  haloes {ours}, plain {plain}, fine {right}: miscounted"
        verdicts.check(name, abs(ours - right).sum(), abs(plain - right).sum(), "d")


def tabulated(verdicts):
    """32³ in 128 Mpc/h against the table of a 128³ run that $DASKNU_CONVERGED names."""
    if not (path := os.environ.get("DASKNU_CONVERGED")):
        print("It names none.")
        return
    # The columns are k, the modes, and P_cb at z = 3, 2, 1, 0.5 and 0.
    theirs = np.loadtxt(path).T[[3, 4, 6]]
    cosmology = {"h": 0.67, "Omega_b": 0.049, "Omega_m": 0.319, "A_s": 2.1e-9, "n_s": 0.96}
    runs = map(held, both(32, 128, 3, cosmology | {"sum_m_nu": 0}))
    errors = (banded(each.P_cb, each) / banded(theirs, each) - 1 for each in runs)
    judge(verdicts, "Seed 3", *errors)


if __name__ == "__main__":
    choose_and_run(__doc__, [spectra, others, tabulated])

"""Multipoles against Kaiser's formula, and bispectra against the tree level."""

import numpy as np

from scripts.validation.shared.runs import run
from scripts.validation.shared.verdicts import choose_and_run

# The default mesh's own loss of power would hide the estimators' errors.
SHARP = {"gravity__assignment": "tsc", "gravity__influence": "optimal"}
REDSHIFTS = [3, 1, 0]


def pair_mean(group, **settings):
    """Of two runs with opposite phases, in which odd orders of the initial field cancel."""
    first, second = (
        run(initial_conditions__invert_phases=flag, **settings)[group].to_dataset()
        for flag in (False, True)
    )
    return (first + second) / 2


def settings_of(particles, box, mass, seed):
    return SHARP | {
        "matter__particles": particles,
        "box_size": box,
        "cosmology__sum_m_nu": mass,
        "initial_conditions__seed": seed,
        "output__redshifts": REDSHIFTS,
        "spectra__multipoles": True,
    }


def largest(values):
    values = np.ravel(values)
    return float(values[np.nanargmax(abs(values))])


def kaiser_error(power):
    """Over the monopole, as the others pass through zero."""
    linear = power.P_cb_multipoles_linear
    return (power.P_cb_multipoles - linear) / linear.sel(ell=0, drop=True)


def kaiser(verdicts):
    """Kaiser's formula for A_s a thousand times smaller, to an eighth of the Nyquist frequency."""
    for particles, box, mass, seed in (64, 1024, 0.3, 3), (96, 1500, 0, 5), (128, 1024, 1.2, 4):
        tree = run(cosmology__A_s=2.3e-12, **settings_of(particles, box, mass, seed))
        error = kaiser_error(tree["power"].to_dataset().isel(k=slice(particles // 16)))
        for ell in error.ell.values:
            name = f"{particles}³ in {box} Mpc/h, {mass} eV: ℓ = {ell}"
            verdicts.check(name, largest(error.sel(ell=ell)), 0.01)


def pairs(verdicts):
    """Pairs at the real amplitude: Kaiser's formula, and the tree level in the first 12 shells."""
    for particles, box, mass, seed in (64, 1024, 0.3, 3), (96, 1500, 0, 5), (128, 1024, 1.2, 4):
        settings = settings_of(particles, box, mass, seed) | {
            "spectra__bispectrum": True,
            "spectra__bispectrum_width": 1,
            "spectra__bispectrum_k_max": 13 * 2 * np.pi / box,
        }
        title, B = f"{particles}³ in {box} Mpc/h, {mass} eV", pair_mean("bispectrum", **settings)
        error = kaiser_error(pair_mean("power", **settings).sel(k=slice(0, 0.02)))
        verdicts.check(f"{title}: all ℓ below 0.02 h/Mpc", largest(error), 0.02)
        # One pair scatters by a third in each triangle, so many are summed.
        opening = (B.k2 + B.k3) / B.k1
        for label, name, chosen, limit in (
            ("all", "B_cb", opening > 0, 0.05),
            ("all", "B_total", opening > 0, 0.05),
            ("flattened", "B_cb", opening < 1.2, 0.1),
            ("open", "B_cb", opening > 1.5, 0.1),
        ):
            sums = (B[[name, f"{name}_tree"]] * B.triangles * chosen).sum("triangle")
            for z in REDSHIFTS:
                ratio = float((sums[name] / sums[f"{name}_tree"]).sel(redshift=z))
                verdicts.check(f"{title}: {name}, {label}, z = {z}", ratio - 1, limit, "+.1%")


def resolution(_):
    """Coarser runs against 96³ by P³M in 192 Mpc/h: the worst errors up to k_trusted_cb."""
    common = {"box_size": 192, "output__redshifts": [1, 0], "spectra__mesh": 96}
    common |= {"spectra__multipoles": True, "spectra__bispectrum": True}
    common |= {"spectra__bispectrum_width": 2, "spectra__bispectrum_k_max": 0.83}
    fine = run(matter__particles=96, gravity__method="p3m", **common)
    for particles, method in (48, "pm"), (96, "pm"), (48, "p3m"):
        tree = run(matter__particles=particles, gravity__method=method, **common)
        ours, theirs = (each["power"].P_cb_multipoles for each in (tree, fine))
        error = (ours - theirs) / theirs.sel(ell=0, drop=True)
        B, reference = tree["bispectrum"], fine["bispectrum"]
        # By the longest side's bin, as single triangles pass through zero.
        sums = [(each.B_cb * B.triangles).groupby(B.bin1).sum() for each in (B, reference)]
        excess, sides = sums[0] / sums[1] - 1, B.k1.groupby(B.bin1).mean()
        for z in 1, 0:
            limit = float(tree["power"].k_trusted_cb.sel(redshift=z))
            for share in 0.5, 1:
                below = error.sel(redshift=z, k=slice(0, share * limit))
                figures = [f"ℓ = {e}: {largest(below.sel(ell=e)):+.1%}" for e in below.ell.values]
                B_error = largest(excess.sel(redshift=z)[(sides <= share * limit).values])
                title = f"{particles}³ {method}, z = {z}, to {share * limit:.2f} h/Mpc"
                print(f"{title:<36}{', '.join(figures)}, B_cb: {B_error:+.1%}", flush=True)


if __name__ == "__main__":
    choose_and_run(__doc__, [kaiser, pairs, resolution])

"""Local f_NL against its bispectrum template, and against the scale-dependent bias of haloes."""

from itertools import product

import numpy as np

import dasknu
from scripts.validation.accuracy.trust import check_labels
from scripts.validation.shared.runs import run
from scripts.validation.shared.verdicts import choose_and_run

F_NL, SEEDS = 100, 48
SEED = "initial_conditions__seed"
COLLAPSE = 1.686
STEP = 0.05
"""Of ln A_s, for the haloes' response to the amplitude."""


def pair(f_NL, **settings):
    return [run(initial_conditions__f_NL=f, **settings) for f in (f_NL, -f_NL)]


def config_of(tree):
    return dasknu.config_from_dict(tree.attrs["config"])


def bispectrum(verdicts):
    """The difference of the initial bispectra at f_NL = ±100, over that of the tree level. It is a
    four-point function of the Gaussian field, so it takes many seeds to reach a few per cent."""
    for box, particles, mass, fixed, order in [
        (1000, 64, 0.3, True, 2),
        (400, 56, 0, False, 3),
        (3000, 72, 0.15, False, 1),
    ]:
        settings = {
            "box_size": box,
            "matter__particles": particles,
            "cosmology__sum_m_nu": mass,
            "neutrinos__method": "linear_grid",
            "initial_conditions__fixed_amplitude": fixed,
            "initial_conditions__lpt_order": order,
            "spectra__bispectrum": True,
            "spectra__bispectrum_width": 4,
            "output__redshifts": [49],
            "execution__checkpoint_every": "never",
        }
        ratios = []
        for seed in range(1, SEEDS + 1):
            trees = pair(F_NL, **settings | {SEED: seed})
            plus, minus = (each["bispectrum"].to_dataset().isel(redshift=0) for each in trees)
            change = plus - minus
            ratios.append([change[name] / change[f"{name}_tree"] for name in ("B_cb", "B_total")])
        cold, total = np.swapaxes(ratios, 0, 1)
        name = f"{particles}³ in {box} Mpc/h, {mass} eV"
        for what, values in {
            "B_cb": cold,
            "B_total": total,
            "B_cb, squeezed": cold[:, (plus.bin3 == 0) & (plus.bin2 > 0)],
            "B_cb, equilateral": cold[:, plus.bin3 == plus.bin1],
        }.items():
            means = values.mean(axis=1)
            error = means.std(ddof=1) / np.sqrt(SEEDS)
            verdicts.check(f"{name}: {what} (± {error:.1%})", means.mean() - 1, 0.05)
        off, errors = cold.mean(axis=0) - 1, cold.std(axis=0, ddof=1) / np.sqrt(SEEDS)
        print(
            f"  {np.sum(abs(off) < 0.05)} of {len(off)} bins are within 5%, and the furthest is "
            f"{abs(off / errors).max():.1f} standard errors off."
        )


def long_waves(tree, redshift, least, waves):
    """The contrast of the haloes of at least so many particles, at integer wavevectors."""
    haloes = dasknu.halo_table(tree, redshift).compute().query(f"n_particles >= {least}")
    turns = haloes[["x", "y", "z"]].values.astype("f8") / tree.attrs["config"]["box_size"]
    return np.array([np.exp(-2j * np.pi * turns @ wave).mean() for wave in waves]), len(haloes)


def linear_waves(tree, redshift, reach):
    """One of each pair of opposite modes below `reach` fundamentals: n, and φ and δ_cb there."""
    config, side = config_of(tree), 2 * reach + 2
    noise = np.fft.fftn(dasknu.white_noise(config, side).values) / side**1.5
    n = np.indices((2 * reach + 1,) * 3).reshape(3, -1).T - reach
    n = n[((n @ [1, side, side**2]) > 0) & ((n**2).sum(axis=1) <= reach**2)]
    linear = dasknu.linear_theory(config, [redshift]).isel(redshift=0)
    linear = linear[["primordial", "delta_cb"]].interp(
        k=2 * np.pi / config.box_size * np.linalg.norm(n, axis=1)
    )
    zeta = noise[tuple(n.T)] * np.sqrt(linear.primordial.values / config.box_size**3)
    return n, 0.6 * zeta, linear.delta_cb.values * zeta


def fit(values, *terms):
    """The real coefficients of complex `terms`, and their errors from the scatter."""
    design = np.concatenate([np.real(terms), np.imag(terms)], axis=1).T
    found, (squares,), *_ = np.linalg.lstsq(design, np.concatenate([values.real, values.imag]))
    covariance = np.linalg.inv(design.T @ design) * squares / (len(design) - len(terms))
    return found, np.sqrt(np.diag(covariance))


def bias(verdicts):
    """The haloes' b_φ in δ_h = b δ + f_NL b_φ φ, from runs at ±f_NL. As φ ∝ δ/(k² T), that is the
    bias in 1/k². Its exact value is 4 dln n/dln A_s, from Gaussian runs."""
    for box, particles, mass, f_NL, seeds in [
        (768, 192, 0, F_NL, 4),
        (768, 192, 0, 500, 1),
        (600, 160, 0.3, 500, 1),
    ]:
        settings = {
            "box_size": box,
            "matter__particles": particles,
            "gravity__method": "p3m",
            "cosmology__sum_m_nu": mass,
            "neutrinos__method": "linear_response",
            SEED: 1,
            "initial_conditions__fixed_amplitude": False,
            "haloes__find": True,
            "output__redshifts": [0.5, 0],
        }
        pairs = [pair(f_NL, **settings | {SEED: seed}) for seed in range(1, seeds + 1)]
        A_s = pairs[0][0].attrs["A_s"]
        scaled = [run(cosmology__A_s=A_s * np.exp(s).item(), **settings) for s in (STEP, -STEP)]
        for redshift, least in product((0.5, 0), (20, 50)):
            columns = []
            for trees in pairs:
                n, phi, delta = linear_waves(trees[0], redshift, reach=8)
                columns.append([phi, delta, *(long_waves(t, redshift, least, n)[0] for t in trees)])
            phi, delta, plus, minus = np.concatenate(columns, axis=1)
            more, fewer = (long_waves(t, redshift, least, [])[1] for t in scaled)
            (b_phi, _), (error, _) = fit((plus - minus) / (2 * f_NL), phi, delta)
            (b,), _ = fit((plus + minus) / 2, delta)
            exact = 2 * np.log(more / fewer) / STEP
            exact_error = exact / np.sqrt(more - fewer)
            name = f"{particles}³, {mass} eV, ±{f_NL}, z = {redshift}, from {least} particles"
            off = (b_phi - exact) / np.hypot(error, exact_error)
            verdicts.check(f"{name}: standard errors", off, 3, "+.1f")
            print(
                f"  b_φ = {b_phi:.2f} ± {error:.2f}, against {exact:.2f} ± {exact_error:.2f} from "
                f"A_s, and {2 * COLLAPSE * (b - 1):.2f} for 2δ_c(b − 1)"
            )


def labels(verdicts):
    """The worst error of P_cb below each label at z = 3 to 0, against thrice as fine a run."""
    for n, box, seed, f_NL in (32, 130, 211, 1000), (36, 300, 212, -1000), (30, 200, 213, 100):
        shared = {"box_size": box, "cosmology__sum_m_nu": 0, SEED: seed}
        shared |= {"initial_conditions__f_NL": f_NL, "output__redshifts": [3, 1, 0]}
        check_labels(verdicts, f"{n}³ in {box} Mpc/h, f_NL = {f_NL}", n, shared)


if __name__ == "__main__":
    choose_and_run(__doc__, [bispectrum, bias, labels])

"""Check derivatives by the cosmological parameters, and the forecasts that are made of them."""

import hashlib
import json

import numpy as np

import dasknu
from dasknu.physics.linear import compute_linear
from dasknu.physics.universe.cosmology import Cosmology
from scripts.validation.shared.runs import FOLDER
from scripts.validation.shared.verdicts import choose_and_run

MASS = "cosmology.sum_m_nu"
UNIVERSE = {"h": 0.7, "Omega_b": 0.05, "Omega_m": 0.3, "n_s": 1.0}
OTHER = {"h": 0.67, "Omega_b": 0.049, "Omega_m": 0.32, "n_s": 0.96}
STEPS = {"cosmology.Omega_m": 0.01, "cosmology.h": 0.02, "cosmology.n_s": 0.02}
FAINT = 2.1e-13
"""An A_s whose perturbations are a hundredth of the real ones."""

K = np.geomspace(0.04, 0.5, 300)


def ln_power(total, **amplitude):
    """Of total matter today, over `K`."""
    cosmology = Cosmology(**UNIVERSE, **amplitude, masses=(total / 3,) * 3)
    linear = compute_linear(cosmology, K[0], K[-1], 0.02)
    b = linear.background
    matter = sum(one.Omega * linear.delta_nu(1.0, s) for s, one in enumerate(b.species))
    matter = (matter + b.Omega_cb * linear.delta_cb(1.0)) / b.Omega_m
    return np.interp(np.log(K), np.log(linear.k), np.log(linear.primordial * matter**2))


def ladder(verdicts):
    """Linear d ln P/dΣm in steps of 0.01 eV from 0.05 to 0.3 eV, for k = 0.04 to 0.5 h/Mpc."""
    for amplitude in {"A_s": 2.1e-9}, {"sigma8": 0.81}:
        slopes = np.diff([ln_power(m / 100, **amplitude) for m in range(5, 31)], axis=0) / 0.01
        kink = np.abs(slopes[1:-1] - (slopes[2:] + slopes[:-2]) / 2).max()
        name = f"At fixed {next(iter(amplitude))}: a step from its neighbours' mean, per eV"
        verdicts.check(name, kink, 0.002, ".4f")


def camb_ln_power(total):
    """At A_s = 2.1e-9, and its σ8."""
    import camb

    h, neutrinos = UNIVERSE["h"], total / 93.14
    cold = (UNIVERSE["Omega_m"] - UNIVERSE["Omega_b"]) * h**2 - neutrinos
    given = camb.set_params(
        **{"H0": 100 * h, "ombh2": UNIVERSE["Omega_b"] * h**2, "omch2": cold, "nnu": 3.044},
        **{"mnu": None, "omnuh2_active": neutrinos, "num_massive_neutrinos": 3 * (total > 0)},
        **{"As": 2.1e-9, "ns": UNIVERSE["n_s"], "WantCls": False},
        **{"AccuracyBoost": 2, "lAccuracyBoost": 3, "DoLateRadTruncation": False},
    )
    given.set_matter_power(
        [0], kmax=3, k_per_logint=60, accurate_massive_neutrino_transfers=True, silent=True
    )
    results = camb.get_results(given)
    power = results.get_matter_power_interpolator(nonlinear=False).P(0, K)
    return np.log(power), results.get_sigma8_0()


def against_camb(verdicts):
    """The same in steps of 0.05 eV from 0, against CAMB's."""
    masses = [m / 100 for m in range(0, 31, 5)]
    powers, sigma8 = map(np.array, zip(*map(camb_ln_power, masses), strict=True))
    theirs, ours = (
        np.diff(each, axis=0) / 0.05 for each in (powers, [ln_power(m, A_s=2.1e-9) for m in masses])
    )
    for mass, ratio in zip(masses, ours / theirs - 1, strict=False):
        name = f"At fixed A_s, from {mass:g} eV"
        verdicts.check(name, ratio[np.abs(ratio).argmax()], 0.02)
    theirs = np.diff(powers - 2 * np.log(sigma8)[:, None], axis=0) / 0.05
    ours = np.diff([ln_power(m, sigma8=0.81) for m in masses], axis=0) / 0.05
    # This one crosses zero.
    for mass, own, other in zip(masses, ours, theirs, strict=False):
        name = f"At fixed sigma8, from {mass:g} eV, over its largest value"
        verdicts.check(name, np.abs(own - other).max() / np.abs(other).max(), 0.02)


def suite(cosmology, derivatives, box_size=256, particles=64, base=(), **keys):
    """The summary of a finished suite, which is kept for reuse."""
    config = {"cosmology": cosmology, "box_size": box_size, "matter": {"particles": particles}}
    config |= {"output": {"redshifts": [1, 0], "fields": False, "summary": False}}
    config |= {"execution": {"dashboard": False}, **dict(base)}
    given = {"base": config, "derivatives": derivatives, **keys}
    name = hashlib.sha256(json.dumps(given).encode()).hexdigest()[:12]
    return dasknu.simulate_suite(given | {"path": str(FOLDER / f"suite-{name}")}, resume=True)


def logarithmic(summary, name):
    """d ln P over (parameter, redshift, k), and its error, with NaN beyond `k_trusted_cb`."""
    power, slopes = summary["power"].to_dataset().load(), summary["derivatives/power"].to_dataset()
    base = power[name].isel(run=(power.stepped_by == 0).values).mean("run")
    base = base.where(power.k <= power.k_trusted_cb.min("run"))
    return slopes[name] / base, slopes[f"{name}_error"] / base


def linear_limit(verdicts):
    """Simulated d ln P_cb against linear theory's, at z = 1 and 0 and up to k_trusted_cb."""
    p3m, tsc = {"gravity": {"method": "p3m"}}, {"gravity": {"assignment": "tsc"}}
    for title, cosmology, options in (
        ("64³ in 256 Mpc/h", UNIVERSE | {"sum_m_nu": 0}, {}),
        ("64³ in 256 Mpc/h", UNIVERSE | {"sum_m_nu": 0.06}, {}),
        ("64³ in 256 Mpc/h", UNIVERSE | {"sum_m_nu": 0.3}, {}),
        ("48³ in 1 Gpc/h, tsc", OTHER | {"sum_m_nu": 0}, {"box_size": 1000, "base": tsc}),
        ("48³ in 1 Gpc/h, tsc", OTHER | {"sum_m_nu": 0.3}, {"box_size": 1000, "base": tsc}),
        ("48³ in 300 Mpc/h, p3m", OTHER | {"sum_m_nu": 0.06}, {"box_size": 300, "base": p3m}),
        (
            "48³ in 500 Mpc/h, normal",
            OTHER | {"sum_m_nu": 0.06, "ordering": "normal"},
            {"box_size": 500},
        ),
    ):
        has_all = cosmology["sum_m_nu"] == 0.06 and "ordering" not in cosmology
        steps = {MASS: 0.02} | (STEPS | {"cosmology.w0": 0.05} if has_all else {})
        options = options | {"particles": int(title[:2])}
        summary = suite(cosmology | {"A_s": FAINT}, steps, paired=True, **options)
        found, theory = (logarithmic(summary, name)[0] for name in ("P_cb", "P_cb_linear"))
        for key in steps:
            error = float(np.abs(found - theory).sel(parameter=key).max())
            name = f"{title}, {cosmology['sum_m_nu']} eV: {key.rpartition('.')[2]}"
            if key == MASS:
                verdicts.check(f"{name}, per eV", error, 0.005, ".4f")
            else:
                largest = float(np.abs(theory.sel(parameter=key)).max())
                verdicts.check(f"{name}, over its largest value", error / largest, 0.02, ".2%")


def halving(verdicts):
    """At the real amplitude: the change of dP/dΣm with half the step, up to k_trusted_cb."""
    p3m, tsc = {"gravity": {"method": "p3m"}}, {"gravity": {"assignment": "tsc"}}
    fixed, free = {"sigma8": 0.81}, {"A_s": 2.1e-9}
    for title, cosmology, options in (
        ("64³ in 256", UNIVERSE | free | {"sum_m_nu": 0.06}, {}),
        ("64³ in 256", UNIVERSE | fixed | {"sum_m_nu": 0.06}, {}),
        ("48³ in 400, tsc", OTHER | fixed | {"sum_m_nu": 0.3}, {"box_size": 400, "base": tsc}),
        ("48³ in 400, tsc", OTHER | free | {"sum_m_nu": 0}, {"box_size": 400, "base": tsc}),
        ("48³ in 384, p3m", OTHER | fixed | {"sum_m_nu": 0.06}, {"box_size": 384, "base": p3m}),
        ("32³ in 128, p3m", OTHER | fixed | {"sum_m_nu": 0.06}, {"box_size": 128, "base": p3m}),
    ):
        options = options | {"particles": int(title[:2])}
        summaries = [suite(cosmology, {MASS: step}, seeds=4, **options) for step in (0.02, 0.01)]
        held = "sigma8" if "sigma8" in cosmology else "A_s"
        print(f"{title}, {cosmology['sum_m_nu']} eV, at fixed {held}")
        for name in "P_cb", "P_total":
            (whole, error), (half, noise) = (logarithmic(each, name) for each in summaries)
            change = abs(half - whole)
            theory = np.subtract(*(logarithmic(each, f"{name}_linear")[0] for each in summaries))
            for z in 1, 0:
                ratio = (change / np.maximum(error, 0.03 * abs(whole))).sel(redshift=z)
                verdicts.check(
                    f"  {name}, z = {z}, over its error or 3%", ratio.max().item(), 1, ".2f"
                )
            print(
                f"    At most {change.max():.4f} of {abs(whole).max():.3f} per eV, which is "
                f"{abs(theory).max():.4f} in linear theory; and at most "
                f"{(change / np.hypot(error, noise)).max():.2f} of both errors together."
            )


def gaussian_forecast(verdicts):
    """In the linear limit, the errors from P_cb against those of a Gaussian field."""
    free = {"initial_conditions": {"fixed_amplitude": False}, "gravity": {"assignment": "tsc"}}
    cosmology, steps = OTHER | {"A_s": FAINT, "sum_m_nu": 0.3}, {MASS: 0.02} | STEPS
    summary = suite(cosmology, steps, 400, 24, free, seeds=300, derivative_seeds=10)
    slopes, modes = logarithmic(summary, "P_cb_linear")[0], summary["power"].modes
    for redshifts, fixed in ([0], []), ([1, 0], ["h", "n_s"]):
        result = dasknu.fisher(summary, "P_cb", redshifts=redshifts, volume=10, fixed=fixed)
        used = slopes.sel(parameter=result.parameter.values, redshift=redshifts).fillna(0)
        roots = (used * np.sqrt(modes / 2 * 10 / 0.4**3)).values.reshape(len(used), -1)
        exact = np.sqrt(np.diag(np.linalg.inv(roots @ roots.T)))
        for key, sigma, error, wanted in zip(
            result.parameter.values,
            result.sigma.values,
            result.sigma_error.values,
            exact,
            strict=True,
        ):
            name = f"z = {redshifts}, {len(exact)} parameters: σ({key.rpartition('.')[2]})"
            print(f"{name} is {sigma / wanted:.3f} ± {error / wanted:.3f} of the Gaussian one.")
            verdicts.check("  The difference over its error", (sigma - wanted) / error, 2, "+.2f")


if __name__ == "__main__":
    choose_and_run(__doc__, [ladder, against_camb, linear_limit, halving, gaussian_forecast])

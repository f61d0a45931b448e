"""Lensing maps against Limber's integral, against CAMB, and against more time steps."""

from functools import cache

import camb
import numpy as np
from camb.sources import GaussianSourceWindow

from dasknu.products.lightcone import harmonics, prediction
from dasknu.products.lightcone.maps import shells_of
from scripts.validation.shared.runs import run
from scripts.validation.shared.verdicts import choose_and_run

SOURCES = [0.5, 1]

BOXES = {
    "64³ in 512 Mpc/h": (8, {"box_size": 512}),
    "128³ in 1024 Mpc/h": (6, {"box_size": 1024, "matter__particles": 128}),
    "128³ in 512 Mpc/h": (2, {"box_size": 512, "matter__particles": 128}),
    "64³ in 256 Mpc/h, p3m": (4, {"gravity__method": "p3m", "lightcone__nside": 256}),
}
"""The number of seeds, and the settings."""

TWINS = [
    ("64³ in 512 Mpc/h", 0.3, 3),
    ("64³ in 512 Mpc/h", 0.15, 3),
    ("128³ in 1024 Mpc/h", 0.3, 2),
    ("128³ in 512 Mpc/h", 0.3, 1),
]
"""The box, the neutrinos' mass in eV, and the number of seeds."""

STEPPED = "64³ in 512 Mpc/h", "128³ in 1024 Mpc/h"

MODES = 8000
"""The least in a band, over all seeds. A Gaussian sky then scatters by 1.6%."""


def lit(seed, mass, **settings):
    lightcone = {"lightcone__max_redshift": 1, "lightcone__source_redshifts": SOURCES}
    keys = {"initial_conditions__seed": seed, "cosmology__sum_m_nu": mass}
    return run(output__redshifts=[1, 0.5, 0.2, 0], **lightcone | keys | settings)


def measured(tree, source):
    return harmonics.angular_power(tree["lightcone"].kappa.sel(source_redshift=source).values)


def bands(tree, source, modes):
    """Edges that cut the trusted range into bands of at least so many modes, where it has them."""
    lightcone = tree["lightcone"].sel(source_redshift=source)
    first, stop = int(lightcone["ell_trusted_min"]), int(lightcone["ell_trusted_max"]) + 1
    edges = [first]
    while (edge := round(max(np.sqrt(edges[-1] ** 2 + modes), 1.3 * edges[-1]))) < stop:
        edges.append(edge)
    return np.array([*edges[:-1], stop] if len(edges) > 1 else [first, stop])


@cache
def of_camb(mass, source):
    """C_ℓ of κ with HMcode 2020, and without Limber's approximation at low ℓ."""
    neutrinos = {"mnu": mass, "num_massive_neutrinos": 3 if mass else 0}
    cold = 0.25 * 0.49 - mass / 93.14
    settings = camb.set_params(H0=70, ombh2=0.05 * 0.49, omch2=cold, As=2.3e-9, ns=1, **neutrinos)
    settings.set_for_lmax(600, lens_potential_accuracy=2)
    settings.Want_CMB, settings.NonLinear = False, camb.model.NonLinear_both
    settings.SourceWindows = [
        GaussianSourceWindow(redshift=source, source_type="lensing", sigma=0.02)
    ]
    return camb.get_results(settings).get_source_cls_dict(raw_cl=True)["W1xW1"]


def judge(verdicts, name, values, edges, limit, style="+.2%"):
    """`values` are over (seed, band), and should be zero on average."""
    values = np.array(values)
    errors = values.std(axis=0, ddof=min(len(values) - 1, 1)) / np.sqrt(len(values))
    for band, (mean, error) in enumerate(zip(values.mean(axis=0), errors, strict=True)):
        text = f"{name}, ℓ = {edges[band]} to {edges[band + 1] - 1}"
        verdicts.check(text + f" (±{error:{style[1:]}})" * (len(values) > 1), mean, limit, style)


def limber(verdicts):
    """C_ℓ of κ for 0.3 eV, over Limber's integral of the runs' own spectra, and over CAMB's."""
    for name, (seeds, settings) in BOXES.items():
        trees = [lit(seed + 1, 0.3, **settings) for seed in range(seeds)]
        print(f"{name}, {seeds} seeds")
        for source in SOURCES:
            edges = bands(trees[0], source, MODES / seeds)
            if edges[-1] ** 2 - edges[0] ** 2 < MODES / seeds / 2:
                print(f"  z = {source:g}: too few modes are resolved")
                continue
            found = np.array([harmonics.in_bands(measured(each, source), edges) for each in trees])
            own = [
                prediction.own_limber(t, shells_of(t).background, source, edges[-1]) for t in trees
            ]
            for other, curve in ("Limber", np.mean(own, axis=0)), ("CAMB", of_camb(0.3, source)):
                excess = found / harmonics.in_bands(curve, edges) - 1
                judge(verdicts, f"  z = {source:g} over {other}", excess, edges, 0.05)


def suppression(verdicts):
    """C_ℓ of κ at z = 1 with neutrinos over that without, less CAMB's ratio."""
    for name, mass, seeds in TWINS:
        pairs = [[lit(s + 1, m, **BOXES[name][1]) for m in (mass, 0)] for s in range(seeds)]
        edges = bands(pairs[0][0], 1, 500)
        ratios = [np.divide(*(harmonics.in_bands(measured(t, 1), edges) for t in p)) for p in pairs]
        exact = np.divide(*(harmonics.in_bands(of_camb(m, 1), edges) for m in (mass, 0)))
        print(f"{name}, {mass} eV, {seeds} seed(s); CAMB has {np.round(exact, 3)}")
        judge(verdicts, "  Ratio less CAMB's", ratios - exact, edges, 0.01, "+.4f")


def steps(verdicts):
    """The greatest change of C_ℓ with four times the steps, in bands from ℓ = 10 to nside."""
    for name in STEPPED:
        settings = BOXES[name][1]
        usual, fine = lit(1, 0.3, **settings), lit(1, 0.3, time_stepping__accuracy=4, **settings)
        print(f"{name}: {usual['steps'].sizes['step']} and {fine['steps'].sizes['step']} steps")
        maps = {f"κ at z = {z:g}": ("kappa", row) for row, z in enumerate(SOURCES)}
        maps |= {f"{k} of shell {s}": (k, s) for k in ("delta_cb", "delta_nu") for s in (10, 40)}
        for label, (variable, row) in maps.items():
            edges = harmonics.band_edges(10, usual["lightcone"].attrs["nside"])
            curves = (
                harmonics.angular_power(t["lightcone"][variable][row].values) for t in (usual, fine)
            )
            change = np.divide(*(harmonics.in_bands(each, edges) for each in curves)) - 1
            verdicts.check(f"  {label}", change[np.abs(change).argmax()], 0.02)


if __name__ == "__main__":
    choose_and_run(__doc__, [limber, suppression, steps])

"""Lensing maps against Limber's integral, against CAMB, and against more time steps; their
stripes, their shells and their shear."""

import logging
from functools import cache, partial
from itertools import product

import camb
import healpy
import numpy as np
from camb.sources import GaussianSourceWindow
from scipy.linalg import null_space

import dasknu
from dasknu.physics.lightcone.limber import _rough, _shuffled, _sight, accuracy
from dasknu.physics.lightcone.shells import distance
from dasknu.plan import make_plan
from dasknu.products.lightcone import harmonics, prediction
from dasknu.products.lightcone.maps import shells_of
from dasknu.store.migration import stored_config
from scripts.validation.shared.runs import run
from scripts.validation.shared.verdicts import choose_and_run

SOURCES = [0.5, 1]

BOXES = {
    "64³ in 512 Mpc/h": (8, {"box_size": 512}),
    "64³ in 512 Mpc/h, no shuffle": (8, {"box_size": 512, "lightcone__shuffle": False}),
    "128³ in 1024 Mpc/h": (6, {"box_size": 1024, "matter__particles": 128}),
    "128³ on 256³ in 1024 Mpc/h": (
        4,
        {"box_size": 1024, "matter__particles": 128, "gravity__mesh": 256},
    ),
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


def resolved(tree, source, is_shuffled=False):
    """The trusted range, by default as it would be without the shuffle."""
    trust = make_plan(stored_config(tree.attrs)).trust
    return accuracy(trust, shells_of(tree), [source], [1.0], is_shuffled=is_shuffled).trusted


def bands(tree, source, modes, is_shuffled=False):
    """Edges that cut that range into bands of at least so many modes, where it has them."""
    first, last = resolved(tree, source, is_shuffled)
    stop = last + 1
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
            edges = bands(trees[0], source, MODES / seeds, settings.get("lightcone__shuffle", True))
            if edges[-1] <= edges[0]:
                print(f"  z = {source:g}: no ℓ is trusted")
                continue
            found = np.array([harmonics.in_bands(measured(each, source), edges) for each in trees])
            own = [
                prediction.own_limber(t, shells_of(t).background, source, edges[-1]) for t in trees
            ]
            for other, curve in ("Limber", np.mean(own, axis=0)), ("CAMB", of_camb(0.3, source)):
                excess = found / harmonics.in_bands(curve, edges) - 1
                judge(verdicts, f"  z = {source:g} over {other}", excess, edges, 0.05)


def walls(verdicts):
    """C_ℓ of κ over Limber's integral of the runs' own spectra, less the loss that the trusted
    range takes the shuffle to cause."""
    for (name, (seeds, settings)), source in product(BOXES.items(), SOURCES):
        trees = [lit(seed + 1, 0.3, **settings) for seed in range(seeds)]
        edges, plan = (
            bands(trees[0], source, MODES / seeds),
            make_plan(stored_config(trees[0].attrs)),
        )
        if not plan.config.lightcone.shuffle:
            continue
        background, ell = plan.background, np.arange(edges[-1])
        sight = _sight(background, [source], [1.0], distance(background, 1 / (1 + source)))
        kept = 1 + _shuffled(sight, plan.box_size, ell, partial(_rough, plan.trust))
        own = np.mean(
            [prediction.own_limber(t, background, source, ell[-1]) for t in trees], axis=0
        )
        found = np.array([harmonics.in_bands(measured(each, source), edges) for each in trees])
        own, stated = (harmonics.in_bands(each, edges) for each in (own, own * kept))
        print(
            f"{name}, z = {source:g}; the stated loss is", *(f"{x:.1%}" for x in 1 - stated / own)
        )
        judge(verdicts, "  The rest", (found - stated) / own, edges, 0.05)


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


def tiled(seed, **settings):
    """A cone to z = 0.8 through 389 copies of 64³ particles in 512 Mpc/h."""
    keys = {"lightcone__max_redshift": 0.8, "lightcone__source_redshifts": [0.3, 0.8]}
    return lit(seed, 0, box_size=512, lightcone__nside=64, **keys | settings)


def stripes(verdicts):
    """The mean of κ on the great circles across the box's axes, in the scatter of random ones."""
    # Each circle's pixels count by the length of it that they hold.
    poles = np.concatenate([np.eye(3), np.random.default_rng(0).normal(size=(1000, 3))])
    angles = np.linspace(0, 2 * np.pi, 4000, endpoint=False)
    points = [null_space(pole[None]) @ [np.cos(angles), np.sin(angles)] for pole in poles]
    circles = np.array([healpy.vec2pix(64, *each) for each in points])
    for shuffle in False, True:
        scores = []
        for seed in range(1, 9):
            lightcone = tiled(seed, lightcone__shuffle=shuffle)["lightcone"]
            means = lightcone.kappa[-1].values[circles].mean(axis=1)
            scores += list((means[:3] - means[3:].mean()) / means[3:].std())
        rms, most = np.sqrt(np.mean(np.square(scores))), np.abs(scores).max()
        copies = lightcone.attrs["copies"]
        print(f"{copies} copies, shuffle: {shuffle}: rms {rms:.2f}, most {most:.1f}")
    # That of 24 Gaussian numbers is 1 ± 0.14.
    verdicts.check("The rms with the shuffle", rms, 1.3, ".2f")


def shells(verdicts):
    """C_ℓ of κ with wider shells, over that with shells of 25 Mpc/h."""
    for mass in 0, 0.3:
        thin, wide = (
            tiled(1, lightcone__shell_width=w, cosmology__sum_m_nu=mass) for w in (25, 1000)
        )
        for source in 0.3, 0.8:
            change = measured(wide, source)[2:] / measured(thin, source)[2:] - 1
            text = f"Stored, 1,000 Mpc/h, {mass} eV, z = {source}, the worst ℓ"
            verdicts.check(text, change[abs(change).argmax()], 0.01, "+.1e")
    print(
        "As convergence sums the shells: the mean error at the resolved ℓ, and the stated largest"
    )
    logging.getLogger("dasknu.products.lightcone.surveys").setLevel(logging.ERROR)
    for width, source in product((50, 200, 500, 1000), (0.3, 0.8)):
        trees = [tiled(seed, lightcone__shell_width=width) for seed in range(1, 9)]
        summed = [dasknu.convergence(each, source - 1e-6, 1) for each in trees]
        edges, stated = bands(trees[0], source, 1e9), summed[0].attrs["shell_error"]
        errors = [
            harmonics.in_bands(harmonics.angular_power(kappa.values), edges)
            / harmonics.in_bands(measured(tree, source), edges)
            - 1
            for kappa, tree in zip(summed, trees, strict=True)
        ]
        mean, error = np.mean(errors), np.std(errors, ddof=1) / np.sqrt(len(errors))
        text = f"  {width} Mpc/h, z = {source}: {mean:+.1%} ± {error:.1%}, and {stated:.1%}"
        verdicts.check(text, mean, stated + 2 * error, "+.1%")


def shear(verdicts):
    """The shear's E and B modes by healpy, and a point mass's tangential shear by TreeCorr."""
    import treecorr

    sky = tiled(1, lightcone__shuffle=True)["lightcone"].isel(source_redshift=-1)
    TT, EE, BB, *_ = healpy.anafast([sky[name].values for name in ("kappa", "gamma1", "gamma2")])[
        :, :129
    ]
    ell = np.arange(2, 129)
    excess = EE[2:] / TT[2:] * ell * (ell + 1) / ((ell + 2) * (ell - 1)) - 1
    verdicts.check(
        "E over that of κ, the worst ℓ up to 2 nside", excess[abs(excess).argmax()], 0.01
    )
    verdicts.check("B over E, the worst ℓ", (BB[2:] / EE[2:]).max(), 1e-3, ".1e")

    nside, pixel = 256, 200_000
    gamma1, gamma2 = harmonics.shear_of(np.arange(12 * nside**2) == pixel)
    ra, dec = healpy.pix2ang(nside, np.arange(len(gamma1)), lonlat=True)
    units = {"ra_units": "deg", "dec_units": "deg"}
    pairs = treecorr.NGCorrelation(min_sep=2, max_sep=16, nbins=3, sep_units="deg", bin_slop=0)
    pairs.process(
        treecorr.Catalog(ra=ra[[pixel]], dec=dec[[pixel]], **units),
        treecorr.Catalog(ra=ra, dec=dec, g1=-gamma1, g2=gamma2, **units),
    )
    edges = np.radians([pairs.left_edges, pairs.right_edges])
    exact = (
        healpy.nside2pixarea(nside)
        / np.pi
        * 2
        * np.log(edges[1] / edges[0])
        / np.diff(edges**2, axis=0)[0]
    )
    for low, high, ratio in zip(pairs.left_edges, pairs.right_edges, pairs.xi / exact, strict=True):
        verdicts.check(
            f"One pixel's γ_t over M/(πθ²), from {low:.0f}° to {high:.0f}°", ratio - 1, 0.02
        )


if __name__ == "__main__":
    choose_and_run(__doc__, [limber, walls, suppression, steps, stripes, shells, shear])

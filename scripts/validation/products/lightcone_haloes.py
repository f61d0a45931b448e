"""The haloes on a light cone, against the run's snapshots and against Limber's integral."""

from functools import cache
from itertools import product

import healpy
import numpy as np
from scipy.interpolate import interp1d
from scipy.spatial import KDTree

import dasknu
from dasknu.physics.lightcone.shells import densities, distance, efficiency, scale_factor_at
from dasknu.products.lightcone import harmonics
from dasknu.products.lightcone.maps import shells_of
from scripts.validation.shared.runs import run
from scripts.validation.shared.verdicts import choose_and_run

OUTPUTS = [0.6, 0.5, 0.4, 0.3, 0.2, 0.1, 0]
BASE = {"box_size": 256, "gravity__method": "p3m", "neutrinos__grid": 64}
BASE |= {"lightcone__max_redshift": 0.6, "lightcone__nside": 128, "lightcone__haloes": True}
SEEDS, SIZES = (1, 2, 3), (20, 100)
"""The samples are of groups with at least so many particles."""


@cache
def with_snapshots(seed, particles=64):
    keys = {"output__redshifts": OUTPUTS, "output__particles": True, "haloes__find": True}
    keys |= {"matter__particles": particles} if particles != 64 else {}
    return run(initial_conditions__seed=seed, **BASE | keys)


@cache
def alone(seed):
    """The same run with no output before today, and so with other steps and searches."""
    return run(initial_conditions__seed=seed, **BASE)


def cone(tree, least):
    table = dasknu.halo_table(tree, "lightcone")
    return table[table.n_particles >= least].compute()


def snapshots(tree, least):
    tables = (dasknu.halo_table(tree, z).compute() for z in OUTPUTS)
    return [each[each.n_particles >= least] for each in tables]


def abundance(verdicts):
    """dn/dz in bins of 0.1, by P³M in 256 Mpc/h, over that of the run's snapshots.

    The cone repeats the box, so the Poisson error is that of the box's haloes, or the bin's if it
    has fewer.
    """
    background, edges = shells_of(alone(1)).background, np.array(OUTPUTS[::-1])
    z = np.linspace(0, 0.6, 601)
    volumes = 4 * np.pi / 3 * np.diff(distance(background, 1 / (1 + z)) ** 3) / 256**3

    def worst(name, haloes, boxes):
        expected = (np.interp(z[1:] - 5e-4, edges, boxes) * volumes).reshape(6, -1).sum(axis=1)
        excess = np.histogram(haloes.redshift, edges)[0] / expected - 1
        scores = excess * np.sqrt(np.minimum(expected, boxes[1:]))
        print(f"{name}: {len(haloes):,} haloes;", *(f"{x:+.1%}" for x in excess))
        return scores[abs(scores).argmax()]

    for (seed, particles), least in product([*product(SEEDS, [64]), (4, 128)], SIZES):
        tree = with_snapshots(seed, particles)
        haloes, boxes = cone(tree, least), [len(each) for each in snapshots(tree, least)][::-1]
        score = worst(f"{particles}³, seed {seed}, from {least}", haloes, boxes)
        verdicts.check("  The worst bin, in Poisson errors", score, 1, "+.2f")
        if particles == 64:
            score = worst(
                "  The cone of a run without those outputs", cone(alone(seed), least), boxes
            )
            print(f"  Its worst bin is off by {score:+.2f} Poisson errors")
        if least == SIZES[-1]:
            pairs = KDTree(haloes[["x", "y", "z"]]).query_pairs(1, output_type="ndarray")
            twice = np.equal(*haloes["copy"].values[pairs].T).sum() / len(haloes)
            verdicts.check("  Those with another within 1 Mpc/h", twice, 1e-3, ".1e")


def predicted(seed, least, ell, low, high):
    """C_ℓ of the haloes' contrast between two redshifts, and κ at the cone's end."""
    tree, spectra = with_snapshots(seed), []
    for index, haloes in enumerate(tables := snapshots(tree, least)):
        matter = tree[f"snapshots/{index}/particles"].position.values
        cross = dasknu.halo_spectra(haloes[["x", "y", "z"]].values, matter, 256, 128)
        # The neutrinos follow cold matter as they do in the run's own spectra.
        own = tree["power"].isel(redshift=index)
        spectra.append(cross.P_h_cb * np.interp(cross.k, own.k, np.sqrt(own.P_total / own.P_cb)))
    background, k = shells_of(tree).background, cross.k.values
    walls = np.linspace(*distance(background, 1 / (1 + np.array([low, high]))), 101)
    r = (walls[1:] + walls[:-1]) / 2
    a = scale_factor_at(background, r)
    share = np.interp(1 / a - 1, OUTPUTS[::-1], [len(each) for each in tables][::-1]) * r**2
    kernel = efficiency(background, r, [0.6], [1.0]) * sum(densities(background, a))
    power = interp1d(OUTPUTS, np.array(spectra), axis=0)(1 / a - 1)
    at = [
        np.exp(np.interp(np.log((ell + 0.5) / x), np.log(k), np.log(p)))
        for x, p in zip(r, power, strict=True)
    ]
    return share / share.sum() * kernel / r**2 @ np.array(at)


def lensing(verdicts):
    """C_ℓ of haloes from z = 0.15 to 0.45 and κ at 0.6, over Limber's integral of P_hm.

    The target is 10% plus the Gaussian error of a band.
    """
    ell, edges = np.arange(201), np.array([40, 70, 120, 201])
    window = np.exp(-ell * (ell + 1) * harmonics._pixel_variance() / 128**2 / 2)
    for least in SIZES:
        for seed in SEEDS:
            haloes = cone(alone(seed), least).query("0.15 <= redshift <= 0.45")
            counts = np.bincount(
                healpy.ang2pix(128, haloes.ra, haloes.dec, lonlat=True), minlength=12 * 128**2
            )
            maps = counts / counts.mean() - 1, alone(seed)["lightcone"].kappa[0].values
            hh, kk, hk = (
                harmonics.in_bands(healpy.anafast(maps[i], maps[j], lmax=200) / window, edges)
                for i, j in ((0, 0), (1, 1), (0, 1))
            )
            limber = harmonics.in_bands(predicted(seed, least, ell, 0.15, 0.45), edges)
            errors = np.sqrt((hh * kk + hk**2) / np.diff(edges**2)) / limber
            for band, (excess, error) in enumerate(zip(hk / limber - 1, errors, strict=True)):
                text = f"From {least}, seed {seed}, ℓ = {edges[band]} to {edges[band + 1] - 1}"
                verdicts.check(text, excess, 0.1 + error, "+.1%")


if __name__ == "__main__":
    choose_and_run(__doc__, [abundance, lensing])

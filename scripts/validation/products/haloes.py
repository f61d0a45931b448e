"""Haloes against GADGET-4 and the Mira-Titan emulator, and how far a mesh or a grid holds them."""

import numpy as np

import dasknu
from dasknu.physics.haloes.bins import LEAST_TRUSTED, MESH_HALO_CELLS
from scripts.validation.shared.runs import run
from scripts.validation.shared.verdicts import choose_and_run

GADGET = {20: (795, 0.04), 100: (169, 0.05)}
"""By their least number of particles: GADGET-4's groups (commit 1e171a4), and the tolerance."""

SMALL = {"cosmology__sum_m_nu": 0, "cosmology__A_s": 2.1e-9, "cosmology__n_s": 0.965}
SMALL |= {"box_size": 64, "initial_conditions__redshift": 24, "output__particles": True}
"""GADGET-4's run."""

TUTORIAL = {"box_size": 128, "neutrinos__grid": 64, "haloes__find": True}
TUTORIAL |= {"output__redshifts": [1, 0]}

LARGE = {"box_size": 166, "gravity__method": "p3m", "neutrinos__grid": 128, "spectra__mesh": 128}
LARGE |= {"haloes__find": True, "output__redshifts": [1, 0.5, 0], "output__particles": True}
"""With 128³ particles, 200 weigh just less than the edge of a bin."""

FEWEST = 10
"""Bins in which fewer haloes are expected are taken together."""


def haloes_in(tree):
    """Of the first output's particles."""
    particles, Omega = tree["snapshots/0/particles"], tree.attrs["densities"]
    box, cold = tree.attrs["config"]["box_size"], Omega["Omega_b"] + Omega["Omega_cdm"]
    return dasknu.find_haloes(particles.position.values, box, cold).compute()


def gadget(verdicts):
    """Groups against GADGET-4's on the same initial conditions: 64³ in 64 Mpc/h, plain P³M."""
    sizes = haloes_in(run(gravity={"method": "p3m", "lattice_mesh": False}, **SMALL))["n_particles"]
    for least, (theirs, tolerance) in GADGET.items():
        ours = (sizes >= least).sum()
        verdicts.check(f"{ours} of {least} or more, against {theirs}", ours / theirs - 1, tolerance)
    print(f"{(sizes >= 1000).sum()} of 1,000 or more, against 11; largest {sizes.max()}, and 5,605")


def emulated(tree, edges):
    """The emulator's haloes in this box, over (redshift, bin of M200c)."""
    from MiraTitanHMFemulator import Emulator

    Omega, cosmology = tree.attrs["densities"], tree.attrs["config"]["cosmology"]
    h, box = cosmology["h"], tree.attrs["config"]["box_size"]
    keys = {f"Om{name}h2": Omega[f"Omega_{name}"] * h**2 for name in ("m", "b", "nu")}
    keys |= {"n_s": cosmology["n_s"], "h": h, "sigma_8": tree.attrs["sigma8"], "w_0": -1, "w_a": 0}
    masses, redshifts = np.geomspace(edges[:-1], edges[1:], 21).T, tree["power"].redshift.values
    # It wants rising redshifts.
    density = Emulator().predict(keys, redshifts[::-1], masses.ravel(), get_errors=False)[0][::-1]
    return box**3 * np.trapezoid(density.reshape(-1, *masses.shape), np.log(masses))


def mira_titan(verdicts):
    """dn/dlnM of M200c against the Mira-Titan emulator: 128³ in 166 Mpc/h, P³M, 0 and 0.3 eV."""
    totals = {}
    for mass in 0, 0.3:
        tree = run("euclid", cosmology__sum_m_nu=mass, **LARGE)
        least = LEAST_TRUSTED * tree["snapshots/0/haloes"].attrs["particle_mass"]
        counts = tree["mass_function"].count_200c.sel(mass=slice(least * 10**0.1, 10**15.8))
        edges = np.append(counts.mass / 10**0.1, counts.mass[-1] * 10**0.1)
        for found, expected in zip(counts, emulated(tree, edges), strict=True):
            z, above = float(found.redshift), np.cumsum(expected[::-1])[::-1]
            starts = np.flatnonzero(above >= FEWEST)
            pairs = (np.add.reduceat(each, starts) for each in (found.values, expected))
            for edge, ours, theirs in zip(edges, *pairs, strict=False):
                name = f"{mass} eV, z = {z:g}, from {edge:.1e} M☉/h: {ours} against {theirs:.1f}"
                verdicts.check(name, ours / theirs - 1, 0.1 + theirs**-0.5, "+.0%")
            totals[mass, z] = np.array([found.values[::-1].cumsum()[::-1], above])
    for z in 1, 0.5, 0:
        for index in np.flatnonzero(totals[0, z][1] >= FEWEST):
            (ours, theirs), base = totals[0.3, z][:, index], totals[0, z][:, index]
            print(
                f"z = {z:g}, above {edges[index]:.1e}: 0.3 eV over massless is {ours:.0f}/"
                f"{base[0]:.0f} = {ours / base[0]:.2f}, and the emulator's {theirs / base[1]:.2f}"
            )


def mesh(verdicts):
    """The masses of a mesh's haloes over those of P³M's, by rank and by their R200m in cells."""

    def catalogues(**settings):
        tree = run(**settings)
        if "mass_function" not in tree.children:
            return {0: haloes_in(tree)}
        return {each.attrs["redshift"]: each["haloes"] for each in tree["snapshots"].values()}

    for settings, meshes in (SMALL, (64, 128, 256)), (TUTORIAL, (128, 256)):
        box, exact = settings["box_size"], catalogues(gravity__method="p3m", **settings)
        for n in meshes:
            for z, ours in catalogues(gravity__mesh=n, **settings).items():
                cells = np.sort(exact[z]["R200m"])[::-1] * n / box
                for name in "mass", "M200m", "M200c":
                    top, bottom = (np.sort(each[name])[::-1] for each in (ours, exact[z]))
                    ratio = np.append(top, np.zeros(len(bottom)))[: len(bottom)] / bottom
                    bins = np.digitize(cells, [1, 1.5, 2, 3, 4, 6])
                    means = [f"{ratio[bins == i].mean():.2f}" for i in np.unique(bins) if i]
                    label = f"{box} Mpc/h, mesh {n}, z = {z:g}, {name}"
                    print(f"{label}, from 1, 1.5, 2, 3, 4, 6 cells:", *means)
                    if (is_held := cells >= MESH_HALO_CELLS).any():
                        verdicts.check(f"  {is_held.sum()} trusted", ratio[is_held].mean() - 1, 0.1)


def neutrinos(verdicts):
    """Neutrinos of 0.3 eV around the clusters of 64³ in 64 Mpc/h, on a 128³ mesh, z = 0."""

    def stack(method, grid):
        settings = {"neutrinos__method": method, "neutrinos__grid": grid}
        tree = run(box_size=64, gravity__mesh=128, haloes__find=True, **settings)
        haloes = tree["snapshots/0/haloes"].ds.isel(halo=slice(5))
        share = float(haloes.neutrino_mass.sum() / haloes.M200m.sum())
        cells = float(haloes.R200m.mean()) * grid / 64
        print(f"{method}, {grid}³: neutrino_mass/M200m is {share:.2e}, within {cells:.1f} cells")
        return tree["halo_profiles"].ds.sel(redshift=0).sel(mass=2e14, method="nearest")

    fine = stack("linear_response", 128)
    for grid in 32, 64:
        coarse = stack("linear_response", grid)
        error = ((coarse.delta_nu - fine.delta_nu) / fine.delta_nu).where(fine.radius < 5)
        verdicts.check("  worst resolved shell", float(abs(error[coarse.resolved_nu]).max()), 0.1)
        print(f"  innermost shell: {float(error[0]):+.0%}")
    for method in "linear_grid", "fluid", "particles", "hybrid":
        stack(method, 64)


if __name__ == "__main__":
    choose_and_run(__doc__, [gadget, mira_titan, mesh, neutrinos])

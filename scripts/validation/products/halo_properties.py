"""Concentrations against a published relation, and the masses from which each column holds."""

import contextlib
import io
from functools import cache

import numpy as np
from scipy.spatial import KDTree

import dasknu
from dasknu.cli import main
from scripts.validation.shared.runs import run
from scripts.validation.shared.verdicts import choose_and_run

BOXES = {
    "128 Mpc/h": {"box_size": 128, "initial_conditions__seed": 1, "cosmology__sum_m_nu": 0},
    "64 Mpc/h, 0.3 eV": {
        "box_size": 64,
        "initial_conditions__seed": 2,
        "cosmology__sum_m_nu": 0.3,
        "neutrinos__method": "linear_response",
    },
}
FINE = {"matter__particles": 128, "gravity__method": "p3m"}
COARSE = {
    "64³, p3m": {"matter__particles": 64, "gravity__method": "p3m"},
    "128³, pm on 256³": {"matter__particles": 128, "gravity__mesh": 256},
    "128³, pm": {"matter__particles": 128},
}
LIMITS = dict.fromkeys(("Mvir", "v_max"), 0.05) | dict.fromkeys(("M500c", "sigma_v"), 0.1)
LIMITS |= dict.fromkeys(("r_max", "concentration"), 0.15)
"""On the median error of the haloes that are just above a column's trusted mass."""

FEWEST = 5


@cache
def catalogues(box, name=None):
    """The run, and the store of its haloes."""
    settings = BOXES[box] | (COARSE[name] if name else FINE)
    tree = run(output__redshifts=[1, 0], output__particles=True, **settings)
    target = f"{tree.encoding['source']}-haloes.zarr"
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        assert not main(["haloes", tree.encoding["source"], "--output", target, "--overwrite"])
    return tree, dasknu.open_run(target)


def hosts(store, redshift):
    table = dasknu.halo_table(store, redshift).compute()
    return table[table.host_id < 0]


def concentrations(verdicts):
    """The median of haloes above 1,000 particles, 128³ by P³M, over Diemer and Joyce (2019)."""
    from colossus.cosmology import cosmology
    from colossus.halo.concentration import concentration
    from colossus.halo.mass_so import M_to_R

    for box in BOXES:
        tree, store = catalogues(box)
        keys, Omega = tree.attrs["config"]["cosmology"], tree.attrs["densities"]
        # Haloes follow the spectrum of cold matter, which is above the total by 1/(1 − f_ν).
        cold = 1 - Omega["Omega_nu"] / Omega["Omega_m"]
        known = {"H0": 100 * keys["h"], "Om0": Omega["Omega_m"], "Ob0": Omega["Omega_b"]}
        known |= {"sigma8": tree.attrs["sigma8"] / cold, "ns": keys["n_s"], "persistence": ""}
        cosmology.setCosmology("run", flat=True, **known)
        for z in 1, 0:
            table, unit = hosts(store, z), store["snapshots/0/haloes"].attrs["particle_mass"]
            table = table[table.Mvir > 1000 * unit]
            ratios = table.concentration / concentration(table.Mvir.values, "vir", z, "diemer19")
            text = f"{box}, z = {z}: {len(table)} haloes, c = {table.concentration.median():.2f}"
            verdicts.check(text, ratios.median() - 1, 0.15, "+.1%")
            radii = (1 + z) * M_to_R(table.Mvir.values, z, "vir") / 1000
            verdicts.check("  Rvir over that of colossus", (table.Rvir / radii).median() - 1, 0.005)


def matched(box, name, index):
    """A coarse run's haloes at one output, the same ones in the fine run, and the attributes."""
    (_, coarse), (_, fine), side = catalogues(box, name), catalogues(box), BOXES[box]["box_size"]
    ours, theirs = (hosts(each, (1, 0)[index]) for each in (coarse, fine))
    ours = ours[ours.Mvir > 0]
    tree = KDTree(theirs[["x", "y", "z"]].values.astype("f8") % side, boxsize=side)
    # The largest within half of Rvir.
    near = tree.query_ball_point(ours[["x", "y", "z"]].values, ours.Rvir / 2)
    ours, rows = ours[[bool(each) for each in near]], [min(each) for each in near if each]
    return ours, theirs.iloc[rows].set_axis(ours.index), coarse[f"snapshots/{index}/haloes"].attrs


def resolved(verdicts):
    """Each column over that of the same halo in 128³ by P³M, from its trusted mass to thrice that.

    The boxes, and z = 1 and 0, are taken together.
    """
    for name in COARSE:
        pairs = [matched(box, name, index) for box in BOXES for index in (0, 1)]
        for column, limit in LIMITS.items():
            errors = []
            for ours, theirs, attributes in pairs:
                least = attributes[f"mass_trusted_{column}"]
                errors += list(
                    (ours[column] / theirs[column] - 1)[ours.Mvir.between(least, 3 * least)]
                )
            if len(errors) < FEWEST:
                print(f"{name}, {column}: {len(errors)} haloes are resolved")
                continue
            low, median, high = np.percentile(errors, [16, 50, 84])
            text = f"{name}, {column}: {len(errors)} haloes scatter by {(high - low) / 2:.0%}"
            verdicts.check(text, median, limit, "+.1%")


if __name__ == "__main__":
    choose_and_run(__doc__, [concentrations, resolved])

"""Runs from a table of P_cb: in the linear limit, and their labels against finer runs."""

import hashlib
from itertools import product

import numpy as np

import dasknu
from scripts.validation.accuracy.trust import check_labels, worst_below
from scripts.validation.shared.runs import CONFIGS, FOLDER, run, worst
from scripts.validation.shared.verdicts import choose_and_run


def warm(half_mode):
    """Warm dark matter's P over cold's, which is a quarter at `half_mode` (h/Mpc)."""
    return lambda k: (1 + (2**0.224 - 1) * (k / half_mode) ** 2.24) ** (-10 / 1.12)


def sharp(edge):
    return lambda k: 1.0 * (k < edge)


def bump(middle):
    return lambda k: 1 + 3 * np.exp(-0.5 * (np.log(k / middle) / 0.3) ** 2)


def ripples(_):
    return lambda k: 1 + 0.3 * np.sin(8 * np.log(k))


def table(factor, mass, amplitude=1):
    """The path of the quickstart's linear P_cb times `factor`, and that table."""
    changes = ["box_size=2000", "spectra.mesh=8192", f"cosmology.sum_m_nu={mass}"]
    linear = dasknu.linear_theory(dasknu.load_config(CONFIGS / "quickstart.yaml", changes), [0])
    k = np.geomspace(0.0032, 22, 400)
    own = np.log(linear.primordial * linear.delta_cb[0] ** 2)
    rows = np.c_[k, np.exp(np.interp(np.log(k), np.log(linear.k), own)) * factor(k) * amplitude]
    FOLDER.mkdir(parents=True, exist_ok=True)
    path = FOLDER.absolute() / f"{hashlib.sha256(rows.tobytes()).hexdigest()[:12]}.txt"
    np.savetxt(path, rows)
    return str(path), rows


def shell_means(rows, box, count):
    """Of the table, over the modes of the first shells."""
    line = np.arange(-count, count + 1)
    n = np.sqrt(line[:, None, None] ** 2 + line[:, None] ** 2 + line**2).ravel()
    n = n[(n > 0) & (n < count + 1)]
    power = np.exp(np.interp(np.log(2 * np.pi / box * n), *np.log(rows.T)))
    return np.bincount(n.astype(int), power)[1:] / np.bincount(n.astype(int))[1:]


def linear(verdicts):
    """P_cb today over the table, for 10⁻⁵ of the usual power with a warm cut-off."""
    for box, n, mass, share, gravity in [
        (256, 64, 0.3, 0.25, {"mesh": 128}),
        (100, 48, 0, 0.3, {"method": "p3m"}),
        (1000, 80, 0.15, 0.15, {"method": "p3m"}),
    ]:
        half_mode = share * np.pi * n / box
        path, rows = table(warm(half_mode), mass, amplitude=1e-5)
        settings = {"box_size": box, "matter__particles": n, "cosmology__sum_m_nu": mass}
        tree = run(initial_conditions__spectrum=path, gravity=gravity, **settings)
        power = tree["power"].to_dataset().sel(redshift=0, k=slice(0, 2 * half_mode))
        expected = shell_means(rows, box, power.sizes["k"])
        name = f"{n}³ in {box} Mpc/h, {mass} eV, to twice the half mode"
        verdicts.check(f"{name}: P_cb", worst(power.P_cb / expected), 0.01)
        verdicts.check(f"{name}: stored", worst(power.P_cb_linear / expected), 0.01)
        print(f"  k_precise_cb is {float(power.k_precise_cb) / half_mode:.2f} of the half mode.")


SHAPES = [(warm, 0.15), (warm, 0.3), (warm, 0.7), (sharp, 0.4), (bump, 0.4), (ripples, 1)]
"""With their wavenumbers, over the particles' Nyquist frequency."""

UNIVERSES = [(32, 96, 201, 0), (32, 260, 202, 0), (28, 40, 203, 0), (36, 170, 204, 0.3)]
"""Particles, box, seed and Σm. The limits in `features.py` were chosen on the first two."""


def labels(verdicts):
    """The worst error of P_cb below each label at z = 49 to 0, against thrice as fine a run."""
    for (n, box, seed, mass), (shape, share) in product(UNIVERSES, SHAPES):
        path, _ = table(shape(share * np.pi * n / box), mass)
        shared = {"box_size": box, "cosmology__sum_m_nu": mass}
        shared |= {"initial_conditions__spectrum": path, "initial_conditions__seed": seed}
        shared |= {"output__redshifts": [49, 9, 3, 1, 0], "neutrinos__method": "linear_response"}
        check_labels(verdicts, f"{n}³ in {box} Mpc/h, {shape.__name__} at {share}", n, shared)


def neutrinos(verdicts):
    """The worst error of the default fluid's P_ν below its label, against twice as fine a run."""
    n, box, seed, mass = UNIVERSES[-1]
    for shape, share in SHAPES:
        path, _ = table(shape(share * np.pi * n / box), mass)
        shared = {"box_size": box, "cosmology__sum_m_nu": mass, "gravity__method": "p3m"}
        shared |= {"initial_conditions__spectrum": path, "initial_conditions__seed": seed}
        shared["output__redshifts"] = [3, 1, 0]
        tree, fine = (run(matter__particles=count, **shared) for count in (n, 2 * n))
        verdicts.check(
            f"{shape.__name__} at {share}", worst_below(tree, fine, "k_trusted_nu"), 0.06
        )


def haloes(verdicts):
    """Haloes of warm dark matter above and below `mass_trusted`, against twice as fine a run."""
    for n, box, share in (64, 34, 0.12), (56, 30, 0.16):
        path, _ = table(warm(share * np.pi * n / box), 0)
        shared = {"box_size": box, "cosmology__sum_m_nu": 0, "initial_conditions__spectrum": path}
        shared |= {"gravity__method": "p3m", "haloes__find": True, "spectra__mesh": n}
        coarse, fine = (run(matter__particles=count, **shared) for count in (n, 2 * n))
        least = float(coarse["mass_function"].mass_trusted[0])
        unit = coarse["snapshots/0/haloes"].attrs["particle_mass"]
        masses = [each["snapshots/0/haloes"].mass.values for each in (coarse, fine)]
        above, below = (
            [int(np.sum((low <= each) & (each < high))) for each in masses]
            for low, high in ((least, np.inf), (20 * unit, least))
        )
        name = f"{n}³ in {box} Mpc/h, from {least / unit:.0f} particles: Poisson errors"
        verdicts.check(name, (above[0] - above[1]) / np.sqrt(above[1]), 1, "+.1f")
        print(f"  The two runs have {above} haloes there, and {below} smaller ones.")


if __name__ == "__main__":
    choose_and_run(__doc__, [linear, labels, neutrinos, haloes])

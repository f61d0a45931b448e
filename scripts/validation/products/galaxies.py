"""Runs the code of docs/galaxies.md, which needs halotools, and draws that page's figure."""

import contextlib
import io
import re
from pathlib import Path

import matplotlib
import numpy as np
from colossus.cosmology import cosmology
from colossus.lss.bias import haloBias
from matplotlib.figure import Figure

import dasknu
from dasknu.analysis import style
from dasknu.cli import main
from scripts.validation.shared.runs import CONFIGS, FOLDER
from scripts.validation.shared.verdicts import choose_and_run

PAGE = Path(__file__).parents[3] / "docs" / "galaxies.md"
K_MAX = 0.3
"""h/Mpc. The matter's multipoles hold about so far."""


def draw(samples, target):
    with matplotlib.rc_context(style._STYLE):
        figure = Figure((4.4, 4.4), layout="constrained")
        top, bottom = figure.subplots(2, sharex=True, height_ratios=[2.2, 1])
        for (label, P), colour in zip(samples.items(), ("C3", "0.2"), strict=True):
            for ell, marker, name in (0, "o", "monopole"), (2, "s", "quadrupole"):
                kP = P.k * P.sel(ell=ell)
                look = {"marker": marker, "ms": 3.5, "lw": 0.8, "mfc": "white" if ell else colour}
                top.errorbar(
                    P.k, kP.mean("draw"), kP.std("draw"), c=colour, label=f"{label}, {name}", **look
                )
        ours, theirs = (each.sel(ell=0) for each in samples.values())
        ratio = ours.mean("draw") / theirs.mean("draw")
        spread = np.hypot(*(each.std("draw") / each.mean("draw") for each in (ours, theirs)))
        bottom.errorbar(
            ratio.k,
            ratio,
            ratio * spread / ours.sizes["draw"] ** 0.5,
            c="C3",
            fmt="o",
            ms=3.5,
            lw=0.8,
        )
        bottom.axhline(1, c="0.6", lw=0.6, zorder=0)
        top.set(
            ylabel=r"$k P_\ell$ [(Mpc/$h$)$^2$]",
            title="Galaxies at $z = 0.5$; bars show one draw's scatter",
        )
        top.set_ylim(top=1.35 * top.get_ylim()[1])
        top.legend(ncols=2, fontsize=7.5, loc="upper center")
        bottom.set(xlabel=r"$k$ [$h$/Mpc]", ylabel="Monopoles' ratio")
        figure.savefig(target, dpi=150)


def page(verdicts):
    """The page's galaxies, against their haloes and against Kaiser's formula."""
    (folder := FOLDER.resolve() / "galaxies").mkdir(parents=True, exist_ok=True)
    found = {}
    with contextlib.chdir(folder):
        command = ["simulate", str(CONFIGS / "galaxies.yaml"), "--massless-twin", "--resume"]
        with contextlib.redirect_stdout(io.StringIO()):
            assert not main([*command, "--set", "execution.dashboard=false"])
        exec("\n".join(re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL)), found)
    samples = {"0.3 eV": found["massive"], "Massless": found["massless"]}
    for (label, P), name in zip(samples.items(), ("galaxies", "galaxies-massless"), strict=True):
        run = dasknu.open_run(folder / "runs" / f"{name}.zarr")
        model = found["PrebuiltHodModelFactory"]("zheng07", threshold=-21.5, redshift=0.5)
        masses = np.array(found["halo_catalogue"](run).halo_table["halo_mvir"])
        centrals = model.mean_occupation_centrals(prim_haloprop=masses)
        occupation = centrals + model.mean_occupation_satellites(prim_haloprop=masses)
        small = centrals[masses < 100 * run["snapshots/0/haloes"].attrs["particle_mass"]].sum()
        print(f"{label}: {float(P.galaxies.mean()):.0f} galaxies")
        print(f"  Centrals in haloes of under 100 particles: {small / centrals.sum():.0%}")
        verdicts.check(
            "  Their number over the model's mean",
            float(P.galaxies.mean()) / occupation.sum() - 1,
            0.01,
        )

        # Tinker et al. (2010) for the bias, and the run's own spectrum of cold matter.
        Omega = run.attrs["densities"]
        sigma8 = run.attrs["sigma8"] / (1 - Omega["Omega_nu"] / Omega["Omega_m"])
        universe = cosmology.setCosmology(
            "run", flat=True, H0=70, Om0=0.3, Ob0=0.05, sigma8=sigma8, ns=1, persistence=""
        )
        b = np.average(haloBias(masses, 0.5, "vir", "tinker10"), weights=occupation)
        f, power = universe.Om(0.5) ** 0.55, run["power"].isel(redshift=0, k=slice(3))
        measured = P.sel(ell=0).mean("draw").values[:3] / power.P_cb.values
        excess = np.average(measured, weights=power.modes) / (b**2 + 2 * b * f / 3 + f**2 / 5) - 1
        verdicts.check(
            f"  The monopole below 0.1 h/Mpc over Kaiser's, for a bias of {b:.2f}", excess, 0.15
        )
    ratio, modes = found["ratio"].sel(k=slice(0, K_MAX)), run["power"].modes.values
    mean = np.average(ratio, weights=modes[: len(ratio)])
    print(f"The monopoles' ratio below {K_MAX} h/Mpc: {mean:.3f}")
    draw({label: P.sel(k=slice(0, K_MAX)) for label, P in samples.items()}, FOLDER / "galaxies.png")
    print("Drew", FOLDER / "galaxies.png")


if __name__ == "__main__":
    choose_and_run(__doc__, [page])

"""The neutrino methods against δf particles on the same phases.

Runs are kept in runs/validation (or $DASKNU_RUNS). Several copies of this script can share the
work: `--share 0/2` and `--share 1/2` each make half of the runs, and print nothing.
"""

import argparse
from itertools import product

import numpy as np
from accuracy import EUCLID, band, nyquist
from paper.sheets import sheet
from runs import power, run, up_to, worst
from verdicts import Verdicts

N = 64
MASSES, CELLS, SEEDS = (0.15, 0.3, 0.6, 1.2), (4, 2, 1, 0.5), (1, 2, 3)
FITTED = list(product((0.15, 0.3, 1.2), (4, 2, 1), (1, 2)))
"""The cases (mass, cell, seed) on which the default closure was chosen."""

METHODS = {
    "`fluid`": {},
    "`fluid`, `linear_ratio`": {"closure": "linear_ratio"},
    "`fluid`, `kurganov_tadmor`": {"scheme": "kurganov_tadmor"},
    "`fluid`, `linear_power`": {"closure": "linear_power"},
    "`fluid`, `perfect`": {"closure": "perfect"},
    "`linear_grid`": {"method": "linear_grid"},
    "`linear_response`": {"method": "linear_response"},
    "`hybrid`": {"method": "hybrid"},
    "`particles`": {"method": "particles"},
}
SHOWN = [(0.3, 2, 3), (1.2, 2, 3)]


def case(mass, cell, seed, **neutrinos):
    return run(
        cosmology__sum_m_nu=mass,
        box_size=N * cell,
        matter__particles=N,
        initial_conditions__seed=seed,
        output__redshifts=[1, 0],
        execution__threads=1,
        **{f"neutrinos__{key}": value for key, value in neutrinos.items()},
    )


def truth_for(which):
    """The reference's settings. Coarse cells see less signal, and need more particles."""
    return {"method": "particles"} | ({"particles": 3 * N} if which[1] >= 1 else {})


def bands(tree, cell, redshift):
    """Spectra averaged over pairs of shells, to the lesser of 1 h/Mpc and half the Nyquist k."""
    shells = up_to(power(tree, redshift), 1.02 * min(1, nyquist(N * cell, N) / 2))
    pairs = shells.reset_coords(drop=True).coarsen(k=2, boundary="pad")
    modes = pairs.sum().modes
    summed = (shells.reset_coords(drop=True) * shells.modes).coarsen(k=2, boundary="pad").sum()
    return (summed / modes).assign(modes=modes)


def error(which, redshift, **neutrinos):
    """The worst error in P_nu, and whether the cross-spectrum stood in for it anywhere."""
    ours, truth = (
        bands(case(*which, **n), which[1], redshift) for n in (neutrinos, truth_for(which))
    )
    # The scatter of a cross-spectrum of two halves, each with twice the noise of the whole.
    noise = truth.P_nu_noise / abs(truth.P_nu)
    is_noisy = np.sqrt((4 * noise + 4 * noise**2) / truth.modes) > 0.12 / 3
    ratio = (ours.P_nu / truth.P_nu).where(~is_noisy, ours.P_cb_nu / truth.P_cb_nu)
    return worst(ratio), bool(is_noisy.any())


def closure_table(verdicts):
    print(f"| Σm (eV) | {' | '.join(f'{cell} Mpc/h' for cell in CELLS)} |\n|{'---|' * 5}")
    held_out = []
    for redshift in 0, 1:
        for mass in MASSES:
            cells = []
            for cell in CELLS:
                texts = []
                for seed in SEEDS:
                    value, crossed = error((mass, cell, seed), redshift)
                    is_fitted = (mass, cell, seed) in FITTED
                    texts.append(f"{100 * value:+.0f}{'ˣ' * crossed}{'ᶠ' * is_fitted}")
                    held_out += [value] * (not is_fitted and redshift == 0)
                cells.append(", ".join(texts))
            print(f"| {mass}, z = {redshift} | {' | '.join(cells)} |", flush=True)
    print(f"Median of the held-out runs at z = 0: {np.median(np.abs(held_out)):.1%}")
    print(f"Beyond 12%: {sum(abs(each) > 0.12 for each in held_out)} of {len(held_out)}")
    verdicts.check("The worst held-out run at z = 0", max(held_out, key=abs), 0.12)


def method_table(verdicts):
    print("| Method | P_ν, 0.3 eV | P_ν, 1.2 eV | P_cb, 0.3 eV | Time |\n|---|---|---|---|---|")
    light, spread = SHOWN[0], []

    def cold(**neutrinos):
        return up_to(power(case(*light, **neutrinos)), nyquist(N * light[1], N) / 2).P_cb

    def seconds(**neutrinos):
        steps = case(*light, **neutrinos)["steps"].wall_time.values
        # The first steps of each kind may compile kernels.
        return np.minimum(steps, 3 * np.median(steps[steps.size // 2 :])).sum()

    for name, settings in METHODS.items():
        errors = " | ".join(f"{error(which, 0, **settings)[0]:+.0%}" for which in SHOWN)
        matter = worst(cold(**settings) / cold(**truth_for(light)))
        spread += [cold(**settings)] * (settings.get("closure") != "perfect")
        print(f"| {name} | {errors} | {matter:+.2%} | {seconds(**settings) / seconds():.1f} |")
    widest = (np.max(spread, axis=0) / np.min(spread, axis=0)).max() - 1
    verdicts.check("P_cb at 0.3 eV: the widest spread between methods", widest, 0.003)


def euclid(verdicts):
    spectra = power(run("euclid", neutrinos__method="particles", neutrinos__particles=128))
    for k, _, cross, _ in EUCLID[:4]:
        ratio = band(spectra, "P_cb_nu", k) / band(spectra, "P_cb", k)
        verdicts.check(f"Particles, Euclid's P_cb_nu / P_cb at k = {k}", ratio / cross - 1, 0.06)


def figure():
    with sheet("methods", 1, 2, (4.4, 3.3), sharey=True) as axes:
        for axis, which in zip(axes, SHOWN, strict=True):
            truth = up_to(power(case(*which, **truth_for(which))), 1.2)
            axis.axhspan(0.88, 1.12, color="0.92", lw=0)
            axis.axvline(nyquist(N * which[1], N) / 2, color="0.5", lw=0.8, ls=":")
            for name, settings in list(METHODS.items())[:-1]:
                ratio = power(case(*which, **settings)).P_nu / truth.P_nu
                style = {
                    "lw": 1.1 if settings else 2.4,
                    "ls": "--" if "method" in settings else "-",
                }
                axis.semilogx(ratio.k, ratio, label=name.replace("`", ""), **style)
            axis.set(xlabel="$k$ [h/Mpc]", ylim=(0, 2.5), title=f"Σm = {which[0]} eV, $z$ = 0")
        axes[0].set_ylabel("$P_ν$ over that of δf particles")
        axis.figure.legend(*axis.get_legend_handles_labels(), loc="outside right center")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--share", metavar="I/COUNT", help="only make this share of the runs")
    if share := parser.parse_args().share:
        index, count = map(int, share.split("/"))
        jobs = [(w, each) for w in product(MASSES, CELLS, SEEDS) for each in (truth_for(w), {})]
        jobs += [job for job in product(SHOWN, METHODS.values()) if job not in jobs]
        for which, settings in sorted(jobs, key=lambda job: str(job[1]))[index::count]:
            case(*which, **settings)
        return
    verdicts = Verdicts()
    for part in closure_table, method_table, euclid:
        part(verdicts)
    figure()
    raise SystemExit(1 if verdicts.missed else 0)


if __name__ == "__main__":
    main()

"""The default fluid against neutrino particles, on runs that its constants were not chosen on.

All checks take about an hour on two cores, most of it for the particles. Runs are kept, and reused.
"""

import numpy as np
from scipy import ndimage

from scripts.validation.shared.runs import power, run
from scripts.validation.shared.verdicts import choose_and_run

MASSES = 0.06, 0.15, 0.3, 0.6, 1.2
BOXES = 128, 200, 320, 512
CASES = [
    {"cosmology__sum_m_nu": mass, "box_size": box, "initial_conditions__seed": 101 + 4 * i + j}
    for i, mass in enumerate(MASSES)
    for j, box in enumerate(BOXES)
]
P3M = {"gravity__method": "p3m", "matter__particles": 64, "neutrinos__grid": 128}
DEEP = [
    {"cosmology__sum_m_nu": 0.3, "box_size": 160, "initial_conditions__seed": 121} | P3M,
    {"cosmology__sum_m_nu": 0.6, "box_size": 200, "initial_conditions__seed": 122} | P3M,
]
LARGE = {"cosmology__sum_m_nu": 0.6, "box_size": 448, "initial_conditions__seed": 123}
LARGE |= {"matter__particles": 256}
CONVERGING = [CASES[index] for index in (5, 10, 13, 16)]
COMMON = {
    "matter__particles": 128,
    "output__redshifts": [1, 0],
    "output__fields": True,
    "output__particles": False,
}
BANDS = 8
"""Into which the shells up to half the Nyquist frequency are averaged."""


def fluid(case, **more):
    return run(**COMMON | case | more)


def particles(case, **more):
    """The lightest neutrinos have the faintest signal on the smallest cells, and get more."""
    is_faint = case["cosmology__sum_m_nu"] < 0.1 and case["box_size"] < 256
    count = 320 if is_faint or case.get("matter__particles") == 256 else 224
    return fluid(case, **{"neutrinos__method": "particles", "neutrinos__particles": count} | more)


def banded(tree, other, redshift, name="P_nu"):
    """The ratio of the runs' spectra in each band, with every mode counting alike."""
    shells = min(each.attrs["config"]["neutrinos"]["grid"] for each in (tree, other)) // 4
    top, bottom = (power(each, redshift).isel(k=slice(shells)) for each in (tree, other))
    # Without its steep slope, no shell outweighs the others.
    weights = (top.modes / top.P_nu_linear).values

    def sums(values):
        return (weights * values.values).reshape(BANDS, -1).sum(axis=1)

    return sums(top[name]) / sums(bottom.P_nu)


def worst_of(ratios):
    return float((ratios - 1)[np.abs(ratios - 1).argmax()])


def around_peaks(tree, index, matter):
    """The neutrinos' mean δ within two cells of the 20 highest peaks of the grid `matter`."""
    peaks = np.argwhere(matter == ndimage.maximum_filter(matter, 5, mode="wrap"))
    peaks = peaks[np.argsort(-matter[tuple(peaks.T)])[:20]]
    offsets = np.argwhere(np.ones((5, 5, 5))) - 2
    cells = (peaks[:, None] + offsets[(offsets**2).sum(axis=1) <= 4]) % len(matter)
    return tree[f"snapshots/{index}/neutrinos"].delta.values[tuple(cells.reshape(-1, 3).T)].mean()


def errors(tree, truth):
    """For z = 1 and 0: the worst error of P_ν, the largest scatter of the particles' own in a band
    (at most, since shells scatter together), and the error around peaks."""
    rows = []
    for index, redshift in enumerate(COMMON["output__redshifts"]):
        matter = truth[f"snapshots/{index}/matter"].delta.values
        peaks = around_peaks(tree, index, matter) / around_peaks(truth, index, matter) - 1
        scatter = banded(truth, truth, redshift, "P_nu_scatter").max()
        rows.append((worst_of(banded(tree, truth, redshift)), scatter, peaks))
    return np.array(rows)


def described(case):
    mass, box, seed = list(case.values())[:3]
    return f"{mass} eV, {box} Mpc/h, seed {seed}"


def judge(verdicts, case):
    """Returns the worst error of P_ν at either redshift."""
    found = errors(fluid(case), particles(case))
    for redshift, (spectrum, scatter, peaks) in zip((1, 0), found, strict=True):
        name = f"{described(case)}, z = {redshift}"
        verdicts.check(f"{name}: P_ν (particles ±{scatter:.1%})", spectrum, 0.1, "+.1%")
        verdicts.check(f"{name}: around peaks", peaks, 0.1, "+.1%")
    return np.abs(found[:, 0]).max()


def untuned(verdicts):
    """128³ cells of 1 to 4 Mpc/h, for 0.06 to 1.2 eV."""
    worst = [judge(verdicts, case) for case in CASES]
    verdicts.check("The median of the runs' worst errors", np.median(worst), 0.04, ".1%")


def deep(verdicts):
    """64³ particles by P³M, with the neutrinos on 128³ cells."""
    for case in DEEP:
        judge(verdicts, case)


def large(verdicts):
    """256³ cells."""
    judge(verdicts, LARGE)


def moved(pair):
    return worst_of(np.concatenate([banded(*pair, redshift) for redshift in (1, 0)]))


def halved(case):
    """Only the neutrinos' grid changes, so both feel the pull of one 64³ mesh."""
    return case | {"matter__particles": 64, "box_size": case["box_size"] / 2}


def halving(verdicts):
    """The change of P_ν with half the cell, up to half the coarser Nyquist k, at z = 1 or 0."""
    for case in CONVERGING:
        fine = fluid(small := halved(case), neutrinos__grid=128)
        # The finer grid has this many slow particles by default, so their noise is the same.
        for name, keys in ("the same particles", {"neutrinos__particles": 128}), ("defaults", {}):
            change = moved((fine, fluid(small, **keys)))
            verdicts.check(f"{described(small)}: {name}", change, 0.03, "+.1%")


def converged(verdicts):
    """The same with `time_stepping.accuracy: 3`."""
    for case in CONVERGING:
        change = moved((fluid(case, time_stepping__accuracy=3), fluid(case)))
        verdicts.check(described(case), change, 0.03, "+.1%")


def reference(_):
    """The same change of 160³ particles' own P_ν with half the cell."""
    for case in CONVERGING[1:3]:
        grids = [{"neutrinos__grid": n, "neutrinos__particles": 160} for n in (128, 64)]
        print(f"{described(case)}: {moved([particles(halved(case), **n) for n in grids]):+.1%}")


def polytropic(_):
    """`polytropic` on some of those runs: P_ν and then the peaks, each at z = 1 and 0."""
    for case in CASES[10], CASES[13], CASES[16], CASES[17]:
        found = errors(fluid(case, neutrinos__closure="polytropic"), particles(case))
        print(f"{described(case):<36}", *(f"{each:+7.1%}" for each in found.T[::2].ravel()))


if __name__ == "__main__":
    choose_and_run(__doc__, [untuned, deep, large, halving, converged, reference, polytropic])

"""What a light cone costs."""

import time
from functools import partial

import numpy as np

from dasknu.parallel.kernels import threads
from dasknu.physics.lightcone.copies import Tiling
from dasknu.physics.lightcone.crossings import Sweep, count_crossings
from dasknu.physics.lightcone.lenses import NO_LENSES
from scripts.benchmarks import measure
from scripts.validation.shared.verdicts import choose_and_run

RUN = {"box_size": 2000, "output__redshifts": [0], "output__fields": False}
RUN |= {"output__summary": False, "execution__dashboard": False}
LIGHTCONE = {"lightcone__max_redshift": 1, "lightcone__nside": 256}


def _added(verdicts, **settings):
    off, on = (measure.simulate(256, **RUN | settings | keys) for keys in ({}, LIGHTCONE))
    for name, each in ("off", off), ("on", on):
        print(
            f"Light cone {name}: steps {each.loop * each.unit:.1f} s, "
            f"the command {each.seconds:.1f} s, U = {each.unit:.3f} s, "
            f"{each.peak_bytes / 2**20:.0f} MiB"
        )
    loop = off.loop * off.unit
    verdicts.check("Added to the steps", on.loop * on.unit / loop - 1, 0.5, "+.0%")
    added = (on.seconds - off.seconds) / loop
    verdicts.check("Added to the whole command, over the steps' time", added, 0.5, "+.0%")
    planned = measure.plan(256, **RUN | settings | LIGHTCONE)["memory_bytes"]
    verdicts.check("The plan's memory over the peak", planned / on.peak_bytes - 1, 0.25, "+.0%")


def massive(verdicts):
    """A light cone to z = 1 at nside 256, on 256³ in 2 Gpc/h with a fluid of 0.3 eV."""
    _added(verdicts)


def massless(verdicts):
    """The same with no neutrinos, whose steps are the cheapest."""
    _added(verdicts, cosmology__sum_m_nu=0)


def haloes(verdicts):
    """Haloes on a cone to z = 0.5, for 96³ by P³M in 256 Mpc/h."""
    keys = {"box_size": 256, "gravity__method": "p3m", "lightcone__max_redshift": 0.5}
    keys = RUN | keys | {"cosmology__sum_m_nu": 0}
    measure.simulate(
        32, **keys | {"box_size": 64, "lightcone__max_redshift": 0.05}, lightcone__haloes=True
    )
    off, on = (measure.simulate(96, **keys, lightcone__haloes=each) for each in (False, True))
    planned = measure.plan(96, **keys, lightcone__haloes=True)
    print(
        f"{planned['lightcone']['halo_searches']} searches take the command from {off.seconds:.0f} "
        f"to {on.seconds:.0f} s, and its peak from {off.peak_bytes / 2**20:.0f} to "
        f"{on.peak_bytes / 2**20:.0f} MiB"
    )
    excess = planned["memory_bytes"] / on.peak_bytes - 1
    verdicts.check("The plan's memory over the peak", excess, 0.25, "+.0%")


def crossings(verdicts):
    """One step of a stirred 128³ lattice, on one thread, at a growing distance."""
    threads.configure(1)
    rng, n, costs = np.random.default_rng(1), 128, []
    sites = np.indices((n, n, n)).reshape(3, -1) + rng.normal(size=(3, n**3))
    starts, ends = (
        list((each * 2**32 / n).astype("i8").astype("u4"))
        for each in (sites, sites + rng.normal(scale=0.01, size=sites.shape))
    )
    for far, depth in (1, 0.4), (2, 0.1), (2, 0.4), (4, 0.025), (4, 0.1), (4, 0.4), (8, 0.025):
        sweep = Sweep(far, far - depth, 0.0, far, far, 0, 1, 256)
        lenses = NO_LENSES._replace(planes=np.array([far], float))
        count = partial(
            count_crossings, starts, ends, Tiling((0.5, 0.5, 0.5), 1), sweep, lenses=lenses
        )
        found, began = int(count()[0].sum()), time.process_time()
        count()
        seconds = time.process_time() - began
        walls = abs(np.arange(-9, 10))
        least, most = (sum(np.ix_(*[np.maximum(walls + x, 0) ** 2] * 3)) for x in (-0.5, 0.5))
        copies = int(((least < far**2) & (most > (far - depth) ** 2)).sum())
        costs.append((seconds / found, seconds / copies / n**3))
        print(
            f"Radius {far} boxes, step {depth:<5}: {copies:>4} copies, {found:.1e} crossings, "
            f"{1e9 * costs[-1][0]:.1f} ns a crossing, {1e9 * costs[-1][1]:.2f} a particle and copy"
        )
    each, blind = np.max(costs, axis=0) / np.min(costs, axis=0)
    verdicts.check("Spread of the cost of a crossing", each, 2.5, ".1f")
    verdicts.at_least("Spread of the cost of a particle and copy", blind, 2 * each, ".1f")


if __name__ == "__main__":
    choose_and_run(__doc__, [massive, massless, haloes, crossings])

"""The cost of a mass ordering, over that of three equal masses. Run it on two idle cores."""

import os
import tempfile
from unittest.mock import patch

import numpy as np

from scripts.benchmarks import measure
from scripts.validation.shared.verdicts import choose_and_run

SIZE = 128
"""Particles a side, in 512 Mpc/h."""


def timed(total, ordering, **more):
    cosmology = {"cosmology__sum_m_nu": total, "cosmology__ordering": ordering}
    return measure.simulate(SIZE, output__redshifts=[0], **cosmology | more)


def with_no_linear_theory(total, ordering):
    """The kernels stay compiled."""
    with tempfile.TemporaryDirectory() as folder, patch.dict(os.environ, DASKNU_CACHE=folder):
        return timed(total, ordering)


def cost(verdicts):
    """Whole commands with the defaults."""
    with (
        tempfile.TemporaryDirectory() as cache,
        # If the warm-up found kernels in the user's cache, a later run would have to compile them.
        patch.dict(os.environ, DASKNU_CACHE=cache, NUMBA_CACHE_DIR=cache),
    ):
        for total, ordering in (0.06, "normal"), (0.1, "inverted"), (0.3, "normal"):
            names = ordering, "degenerate"
            pairs = [[timed(total, name) for name in names] for _ in range(4)][1:]
            fresh = [[with_no_linear_theory(total, name) for name in names] for _ in range(3)]
            for title, runs, figure in (
                ("seconds", pairs, lambda run: run.seconds),
                ("seconds with CLASS", fresh, lambda run: run.seconds),
                ("peak MiB", pairs, lambda run: run.peak_bytes / 2**20),
            ):
                ours, theirs = np.mean([list(map(figure, pair)) for pair in runs], axis=0)
                name = f"{ordering}, {total} eV, {title}: {ours:.0f} against {theirs:.0f}"
                verdicts.check(name, ours / theirs, 1.5, ".2f")


if __name__ == "__main__":
    choose_and_run(__doc__, [cost])

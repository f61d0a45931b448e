"""Replay the step logs of small runs, and set the time left that each prints against the truth.

Each step is timed by the processor, so that other work on the machine does not count.
"""

import logging
import tempfile
import time

import numpy as np
from numba.core.event import install_recorder

import dasknu
from dasknu.monitoring.time_left import TimeLeft
from dasknu.plan import make_plan
from scripts.validation.shared.verdicts import choose_and_run

COSMOLOGY = {"h": 0.7, "Omega_b": 0.05, "Omega_m": 0.3, "A_s": 2.3e-9, "n_s": 1.0}


class StepLog(logging.Handler):
    """Keeps the rows that the loop logs."""

    def __init__(self):
        super().__init__()
        self.rows, self._mark = [], None

    def emit(self, record):
        if row := getattr(record, "step", None):
            began, self._mark = self._mark, time.process_time()
            self.rows.append(row | ({"wall_time": self._mark - began} if began else {}))


def recorded(config):
    logger, log = logging.getLogger("dasknu.running.loop"), StepLog()
    logger.setLevel(logging.DEBUG)
    logger.addHandler(log)
    try:
        with install_recorder("numba:compile") as compiled:
            dasknu.simulate(config, overwrite=True)
    finally:
        logger.removeHandler(log)
    # No forecast knows of a kernel that is first needed late, such as the smoothing's.
    return recorded(config) if compiled.buffer else log.rows


def ratios(plan, rows):
    """Printed over true, at each step from a fifth of the time until a twentieth is left."""
    estimate, total = TimeLeft(plan, plan.a_initial), sum(row["wall_time"] for row in rows)
    left, found = total, []
    for row in rows:
        estimate.add(row)
        left -= row["wall_time"]
        if 0.05 * total < left <= 0.8 * total:
            found.append(estimate.seconds() / left)
    return np.array(found)


def replay(verdicts, particles, box, gravity, mass, method="fluid", seed=1):
    with tempfile.TemporaryDirectory() as folder:
        keys = {
            "cosmology": COSMOLOGY | {"sum_m_nu": mass},
            "initial_conditions": {"seed": seed},
            "gravity": {"method": gravity},
            "neutrinos": {"method": method},
            "output": {"path": f"{folder}/run.zarr", "redshifts": [0], "summary": False},
            "execution": {"dashboard": False, "threads": 1},
        }
        # A tiny run compiles most kernels.
        dasknu.simulate(keys | {"box_size": 128, "matter": {"particles": 16}})
        config = dasknu.config_from_dict(
            keys | {"box_size": box, "matter": {"particles": particles}}
        )
        found = ratios(make_plan(config), recorded(config))
    name = f"{particles}³, {box} Mpc/h, {f'{mass} eV {method}' if mass else 'massless'}"
    name += f": {found[0]:.2f} at a fifth; worst factor"
    verdicts.check(name, max(found.max(), 1 / found.min()), 1.5, ".2f")


def mesh(verdicts):
    """The mesh alone."""
    replay(verdicts, 48, 128, "pm", 0.3)
    replay(verdicts, 48, 48, "pm", 0)
    replay(verdicts, 48, 192, "pm", 0.3, "particles")


def pairs(verdicts):
    """p3m."""
    replay(verdicts, 32, 64, "p3m", 0)
    replay(verdicts, 32, 16, "p3m", 0.3)
    replay(verdicts, 32, 8, "p3m", 0, seed=2)


def more_pairs(verdicts):
    """p3m, with more particles."""
    replay(verdicts, 48, 16, "p3m", 0, seed=3)


if __name__ == "__main__":
    choose_and_run(__doc__, [mesh, pairs, more_pairs])

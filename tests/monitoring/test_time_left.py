"""The time left, on made-up step logs.

`scripts/validation/running/time_left.py` replays real ones.
"""

import pytest
from running import QUICKSTART

from dasknu import load_config
from dasknu.monitoring.time_left import TimeLeft
from dasknu.plan import make_plan
from dasknu.planning.work import planned_steps

SMALL_BOX = ["matter.particles=32", "box_size=16", "gravity.method=p3m", "cosmology.sum_m_nu=0"]
SMALL_BOX += ["gravity.individual_steps=false"]


def clustering_rows(plan):
    """Steps that grow tenfold in cost, as they do in this box."""
    for _, a, *_ in planned_steps(plan):
        pairs, pair_steps = 32**3 * (325 + 1800 * a**1.5), 1 if a < 0.1 else 3
        seconds = 0.01 + pair_steps * (0.005 + 1e-9 * pairs)
        yield {
            "a": a,
            "a_matter": a,
            "wall_time": seconds,
            "pair_steps": pair_steps,
            "pairs": pair_steps * pairs,
            "fluid_steps": 0,
        }


def fluid_rows(plan):
    """With the slow neutrinos, whose step to an output costs as much as several."""
    for _, a, _, count, _, a_matter in planned_steps(plan):
        seconds = 0.02 + 0.02 * count + 0.04 * (count > 0) + 0.4 * (a in (0.5, 1))
        row = {"a": a, "a_matter": a_matter}
        yield row | {"wall_time": seconds, "pair_steps": 0, "pairs": 0, "fluid_steps": count}


@pytest.mark.parametrize(("keys", "log"), [(SMALL_BOX, clustering_rows), ([], fluid_rows)])
@pytest.mark.parametrize("resumed_at", [0, 0.5])
def test_work_that_is_still_to_come_counts(keys, log, resumed_at):
    plan = make_plan(load_config(QUICKSTART, keys))
    rows = list(log(plan))
    first = int(resumed_at * len(rows))
    estimate = TimeLeft(plan, rows[first - 1]["a"] if first else plan.a_initial)
    total = left = sum(row["wall_time"] for row in rows[first:])
    for index, row in enumerate(rows[first:-1]):
        estimate.add(row | {"wall_time": 30} if index == 1 else row)  # It compiles.
        left -= row["wall_time"]
        if left <= 0.8 * total:
            assert 1 / 1.5 < estimate.seconds() / left < 1.5
    estimate.add(rows[-1])
    assert (estimate.seconds(), estimate.share_done()) == (0, 1)

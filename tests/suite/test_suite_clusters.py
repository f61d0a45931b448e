"""Suites on several workers, which are lost, killed and launched by MPI."""

import os
import shutil
import signal
from functools import partial

import numpy as np
import psutil
import pytest
import yaml
from distributed import Client, LocalCluster, get_worker
from running import BIN, QUICKSTART, assert_equal_to_rounding, assert_identical, wait_until
from suites import (
    BRIEF,
    assert_same_summary,
    launch_suite,
    member,
    run_suite,
    state_of,
    summary_of,
)

from dasknu import simulate_suite
from dasknu.parallel.clusters.cluster import ClusterOptions, connect
from dasknu.physics.linear import cache
from dasknu.physics.linear.compute import linear_table, table_name
from dasknu.suite import theories
from dasknu.suite.dispatch import Dispatch, Lost
from dasknu.suite.job import Job
from dasknu.suite.needs import check
from dasknu.suite.reading.suite_file import load_suite

SEEDS = {"seeds": 7}
LONGER = BRIEF | {"output__redshifts": [0], "neutrinos__method": "fluid"}


@pytest.fixture(scope="module")
def client():
    """A user's own cluster of two workers, with Dask's defaults."""
    options = {"n_workers": 2, "threads_per_worker": 1, "processes": False, "memory_limit": 0}
    options |= {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        yield client


def brief(folder, **keys):
    base = yaml.safe_load(QUICKSTART.read_text()) | {"box_size": 128, "matter": {"particles": 16}}
    base["output"] = {"redshifts": [40], "summary": False}
    base["execution"] = {"workers": 2, "dashboard": False}
    return {"base": base, "path": folder / "runs", **keys}


@pytest.mark.slow
def test_small_runs_go_side_by_side_and_large_ones_in_turn(tmp_path, client, monkeypatch):
    places, run = {}, Job.run

    def noted(job, stop, watch, cluster=None):
        places[job.number] = "all" if cluster else get_worker().address
        return run(job, stop, watch, cluster)

    monkeypatch.setattr(Job, "run", noted)
    grid = {"matter.particles": np.array([32, 16])}
    suite = brief(tmp_path, grid=grid, seeds=range(1, 3))
    simulate_suite(suite | {"path": tmp_path / "whole" / "runs"}, client=client)
    assert {places[0], places[1]} == set(client.nthreads())
    suite["base"]["execution"]["memory_limit"] = check(load_suite(suite)).memory - 1
    summary = simulate_suite(suite, client=client)
    assert places[0] == places[1] == "all"
    assert {places[2], places[3]} == set(client.nthreads())
    assert summary["status"].values.tolist() == ["complete"] * 4
    assert_equal_to_rounding(member(tmp_path, 1), member(tmp_path / "whole", 1))


@pytest.mark.slow
def test_each_distinct_linear_theory_is_solved_once(tmp_path, client, monkeypatch):
    suite = brief(tmp_path, grid={"sum_m_nu": [0, 0.3], "n_s": [0.9, 1]})
    costs, solved = check(load_suite(suite)).costs.values(), []
    tables = {cost.table: linear_table(cost.linear) for cost in costs}

    def solve(request):
        if (name := table_name(request)) not in solved or not cache.load(name):
            solved.append(name)
            assert get_worker()
        return tables[name]

    monkeypatch.setattr(theories, "linear_table", solve)
    monkeypatch.setenv("DASKNU_CACHE", str(tmp_path / "cache"))
    summary = simulate_suite(suite, client=client)
    assert len(solved) == len(list(tmp_path.glob("cache/linear*"))) == 2
    assert len(set(summary["sigma8"].values)) == 4


@pytest.mark.slow
def test_a_task_that_kills_its_workers_does_not_stop_the_others():
    def task(item):
        return partial(os._exit, 9) if item == 0 else partial(abs, -item)

    with connect(ClusterOptions(workers=3, threads=1, dashboard=False)) as cluster:
        results = dict(Dispatch(cluster, "task", task).results(range(6), lambda: None))
        assert len(cluster.workers()) == 1
    assert results == {0: Lost()} | {item: item for item in range(1, 6)}


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    assert run_suite(folder, SEEDS, **LONGER) == 0
    return folder


@pytest.mark.slow
def test_a_suite_that_loses_a_worker_and_is_killed_resumes_to_a_straight_one(tmp_path, undisturbed):
    def states():
        return [state_of(tmp_path, number) for number in range(SEEDS["seeds"])]

    with launch_suite(tmp_path, SEEDS, **LONGER, execution__workers=2) as process:
        try:
            wait_until(lambda: states().count("running") == 2, process)
            psutil.Process(process.pid).children()[0].kill()
            assert any("Lost the worker" in line for line in process.stderr)
            done = states().count("complete")
            wait_until(lambda: states().count("complete") > done, process)
        finally:
            os.killpg(process.pid, signal.SIGKILL)
    kept = [number for number, state in enumerate(states()) if state == "complete"]
    assert 0 < len(kept) < SEEDS["seeds"]
    assert states().count("running") <= 2
    times = [member(tmp_path, number)["steps"].wall_time.values.tolist() for number in kept]
    assert run_suite(tmp_path, SEEDS, "--resume", **LONGER) == 0
    assert times == [member(tmp_path, n)["steps"].wall_time.values.tolist() for n in kept]
    assert_same_summary(summary_of(tmp_path), summary_of(undisturbed))
    for number in range(SEEDS["seeds"]):
        assert_identical(member(tmp_path, number), member(undisturbed, number))


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("mpiexec", path=BIN), reason="no mpiexec")
def test_under_mpi(tmp_path, undisturbed):
    launcher, settings = [BIN / "mpiexec", "-n", "4"], LONGER | {"execution__workers": 2}
    with launch_suite(tmp_path, {"seeds": 3}, "--mpi", launcher=launcher, **settings) as process:
        output, errors = process.communicate(timeout=400)
    assert process.returncode == 0, errors
    assert output.count("Finished 3 runs") == 1
    expected = summary_of(undisturbed)["power"].P_total[:3]
    np.testing.assert_array_equal(summary_of(tmp_path)["power"].P_total, expected)

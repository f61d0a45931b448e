"""A model of one step of the paper's 1200³ and 1680³ runs on 4 to 64 nodes.

Measured here: the tasks and bytes of the real step's graph for each number of workers, run stage
by stage on a small grid; the kernels' rate; and what a task costs the scheduler and the client.
Assumed: the nodes' cores and network, from the command line.
"""

import argparse
import time
from collections import Counter
from graphlib import TopologicalSorter

from dask.sizeof import sizeof
from measure import QUICKSTART

from dasknu.driver.config import load_config
from dasknu.driver.planning import footprint
from dasknu.driver.planning.plan import make_plan
from dasknu.driver.running.build import build_model
from dasknu.driver.running.pipeline import Pipeline
from dasknu.parallel.chunks.blocks import blocks_of
from dasknu.parallel.chunks.fuse import fuse, run_stage
from dasknu.parallel.chunks.layers import ChunkLayer
from dasknu.parallel.chunks.layout import Layout, choose_layout
from dasknu.parallel.chunks.runner import Runner
from dasknu.parallel.clusters.cluster import ClusterOptions, connect
from dasknu.parallel.clusters.interpreter import tune_process
from dasknu.parallel.kernels import threads
from dasknu.physics.linear import compute_linear
from dasknu.physics.state import REPORT

LIVE = ["closure=linear_ratio", "start_redshift=49"]


def config_for(n):
    sets = ["box_size=512", f"matter.particles={n}", "time_stepping.max_subcycles=1"]
    return load_config(QUICKSTART, sets + [f"neutrinos.{each}" for each in LIVE])


def model_for(n, layout):
    config = config_for(n)
    plan = make_plan(config)
    return build_model(plan, compute_linear(*plan.linear), layout)


def one_step(n, layout):
    """Its tasks, the bytes sent by label, and the seconds of the client and of the kernels."""
    model, held = model_for(n, layout), {}

    def execute(state):
        blocks, began = [blocks_of(each) for each in state.fields().values()], time.process_time()
        layers = {name: layer for each in blocks for name, layer in each.graph.layers.items()}
        lazy = [v for v in layers.values() if isinstance(v, ChunkLayer) and v.serial > done[0]]
        stages = fuse(lazy, {key for each in blocks for key in each.keys}, lambda rank: rank)
        programs, planning = [stage.program() for stage in stages], time.process_time() - began
        done[0] = max(layer.serial for layer in lazy)
        makers = {key: index for index, stage in enumerate(stages) for key in stage.outputs}
        needs = {i: {makers[k] for k in s.inputs if k in makers} for i, s in enumerate(stages)}
        sent, began = Counter(), time.process_time()
        for index in TopologicalSorter(needs).static_order():
            stage = stages[index]
            held.update(bundle := run_stage(programs[index], {k: held[k] for k in stage.inputs}))
            sent[stage.lane.label] += sizeof(bundle) * (stage.lane.target is not None)
        return len(stages), sent, planning, time.process_time() - began

    done = [-1]
    execute(state := model.switch(model.initial_state()))
    part = state.parts["neutrinos0"]
    part = model.digest("neutrinos0", part, [held[key] for key in part.fields[REPORT].keys])
    state = type(state)(state.a, 0, {**state.parts, "neutrinos0": part})
    results = []
    for _ in range(2):  # The first loads kernels and fills the caches of plans.
        began = time.process_time()
        lazy = model.advance(state, model.next_step(state, 1.0).a)
        building, kept = time.process_time() - began, set(held)
        results.append(execute(lazy))
        for key in set(held) - kept:
            del held[key]
    tasks, sent, planning, kernels = results[-1]
    return tasks, sent, building + planning, kernels


def scheduler_seconds_per_task():
    """CPU time of the scheduler's event loop, which the client's shares, on a real cluster."""
    with connect(ClusterOptions(workers=4, dashboard=False)) as cluster:
        workers, layout = [worker.address for worker in cluster.workers()], Layout(4, 1)
        runner = Runner(cluster.client, layout, workers, lambda: workers)
        pipeline = Pipeline(model_for(16, layout), runner, lambda row: None)
        pipeline.begin()
        marks = []
        for steps in 2, 12:
            for _ in range(steps):
                pipeline.step(1.0)
            pipeline.settle()
            clock = cluster.client.run_on_scheduler(lambda: time.thread_time())
            marks.append((clock, runner.tasks_submitted))
    return (marks[1][0] - marks[0][0]) / (marks[1][1] - marks[0][1])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cores", type=float, default=32, help="that a node's kernels fully use")
    parser.add_argument("--network", type=float, default=1.0, help="GB/s that a worker sends")
    node, small = parser.parse_args(), 96
    tune_process()
    per_task = scheduler_seconds_per_task()
    threads.configure(1)
    per_cell = one_step(128, Layout())[3] / 128**3
    print(f"Kernels: {1e9 * per_cell:.0f} ns a cell on one core.")
    print(f"Scheduler: {1e3 * per_task:.2f} ms a task.\n")
    columns = "Grid, Nodes, Chunks, GiB a node, Tasks, GB sent, Kernels, Network, Scheduler, Client"
    print(f"| {columns.replace(',', ' |')} | Step |\n|{'---|' * 11}")
    measured = {}
    for n in 1200, 1680:
        for nodes in 4, 8, 16, 32, 64:
            layout = choose_layout(nodes, n)
            if layout not in measured:
                measured[layout] = one_step(max(small, 6 * layout.px), layout)
            (tasks, sent, client, _), scale = measured[layout], n / max(small, 6 * layout.px)
            # Ghost cells grow with the faces; modes, and the particles that cross, with the volume.
            total = sum(size * scale ** (2 if k == "ghosts" else 3) for k, size in sent.items())
            work = per_cell * n**3 / nodes / node.cores, total / nodes / node.network / 1e9
            times = *work, tasks * per_task, client
            memory = footprint.worker_memory(make_plan(config_for(n)), layout, nodes) / 2**30
            cells = [f"{n}³", nodes, f"{layout.px}×{layout.py}", f"{memory:.0f}", tasks]
            cells += [f"{total / 1e9:.0f}", *(f"{t:.1f}" for t in times)]
            step = max(sum(work), times[2]) + client
            print(f"| {' | '.join(map(str, cells))} | {step:.1f} |", flush=True)


if __name__ == "__main__":
    main()

"""A model of one step of 1200³ and 1680³ runs on 4 to 256 nodes.

Measured here: the tasks, messages and bytes of the real step for each number of workers, and the
client's time for it, on a small grid; the kernels' rate and projected speed-up; and what a task
costs the scheduler, and a message a worker. Assumed: the nodes' cores and network, from the command
line.
"""

import argparse
import time
from functools import cache
from itertools import product

import pandas as pd

from dasknu.parallel.chunks.blocks import PerChunk, blocks_of, map_chunks
from dasknu.parallel.chunks.layout import Layout, choose_layout
from dasknu.parallel.chunks.partitions import outside, sort_by_row
from dasknu.parallel.clusters.interpreter import tune_process
from dasknu.parallel.kernels import threads
from dasknu.physics.state import HOME, MATTER, Part, State
from dasknu.plan import make_plan
from dasknu.planning import footprint
from scripts.benchmarks.projection import projected
from scripts.benchmarks.rehearsal import LIVE, config_for, model_of, rehearse
from scripts.benchmarks.workers import running, seconds_a_step

SMALL = 64
"""Particles a side of the run whose haloes `p3m` is rehearsed on."""

FACES = "ghosts", "lend", "return"
"""These messages grow with the chunks' faces. Modes, and the particles that cross, grow with the
volume."""


def fluid(n):
    """The default closure, with one step of the fluid in each of gravity."""
    return config_for(n, f"neutrinos.particles={n // 2}", *LIVE[1:], "output.redshifts=[0]")


def p3m(n):
    """Massless, with a spacing of 1 Mpc/h."""
    settings = "gravity.method=p3m", "cosmology.sum_m_nu=0", "output.redshifts=[0]"
    return config_for(n, f"box_size={n}", *settings)


@cache
def _haloes():
    with running(model_of(p3m(SMALL), Layout()), 1, 2) as pipeline:
        while pipeline.state.a < 0.9:
            pipeline.step(1.0)
        part = pipeline.settle().parts[MATTER]
        (frame,) = pipeline.runner.fetch(blocks_of(part.fields["particles"]))
        return pipeline.state.a, frame, part.scalars


def clustered(layout, copies=1):
    """The state near z = 0.1 of so many `copies` a side of the small run."""
    a, frame, scalars = _haloes()
    tiles = (
        frame.assign(
            **{x: frame[x] // copies + 2**32 // copies * i for x, i in zip("xyz", at, strict=True)}
        )
        for at in product(range(copies), repeat=3)
    )
    whole, n = pd.concat(tiles) if copies > 1 else frame, 2 * SMALL * copies
    x, y = whole.x.to_numpy(), whole.y.to_numpy()
    parts = PerChunk([whole[~outside(x, y, box)] for box in layout.real(n)])
    particles = map_chunks("initial", pd.DataFrame.copy, parts, layout=layout).frame(frame[:0])
    # For one pair, a force in units of the box grows as its square, and a pull as its cube.
    scalars = scalars | {HOME: n, "regions": [], "strongest": scalars["strongest"] * copies**2}
    scalars["densest"] *= copies**3
    return State(a, 1, {MATTER: Part({"particles": sort_by_row(particles, n)}, scalars)})


def overheads(workers, n=32, steps=32):
    """For a step on a tiny grid and a real cluster: its tasks and the scheduler's CPU seconds, and
    a worker's messages and the CPU seconds of its event loop."""
    config = config_for(n, *LIVE, "time_stepping.accuracy=8")
    with running(model_of(config, choose_layout(workers, n)), workers, 1) as pipeline:
        runner, marks = pipeline.runner, []
        for count in 2, steps:
            seconds_a_step(pipeline, count)
            scheduler = time.process_time() - time.thread_time()  # This thread is the client.
            loops = sum(runner.client.run(lambda: time.thread_time()).values())
            marks.append((runner.tasks_submitted, scheduler, loops / workers))
    tasks, scheduler, loop = ((b - a) / steps for a, b in zip(*marks, strict=True))
    threads.configure(1)
    return (tasks, scheduler), (len(rehearse(config, runner.layout).parcels) / workers, loop)


def line(first, second):
    """The value at zero, which is no less than zero, and the slope."""
    slope = min((second[1] - first[1]) / (second[0] - first[0]), second[1] / second[0])
    return second[1] - slope * second[0], slope


def kernels(config, cores, state=None):
    """Seconds of a node for each particle and step."""
    with running(model_of(config, Layout()), 1, 2) as pipeline:
        if state:
            pipeline.adopt(state)
        with projected(cores) as found:
            seconds_a_step(pipeline, 2)
    each = found.total / 2 / config.matter.particles**3
    share = f"{found.serial / found.total:.1%} of it serial; a node gains {found.gain:.0f}"
    print(f"{config.gravity.method}: {1e9 * each:.0f} ns a particle on one core, {share}.")
    return each / found.gain


@cache
def counted(kind, layout):
    """The side of the small run, and the `Counts` of its step."""
    threads.configure(1)
    if kind is p3m:
        return SMALL, rehearse(p3m(SMALL), layout, clustered(layout))
    return 128, rehearse(fluid(128), layout)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cores", type=int, default=64, help="of a node")
    parser.add_argument("--network", type=float, default=1.0, help="GB/s that a worker sends")
    node = parser.parse_args()
    tune_process()
    (per_step, per_task), (per_loop, per_message) = map(line, overheads(2), overheads(8))
    print(f"Scheduler: {1e3 * per_task:.2f} ms a task, and {1e3 * per_step:.0f} ms a step.")
    print(f"Workers: {1e3 * per_message:.2f} ms a message, and {1e3 * per_loop:.0f} ms a step.")
    rates = {fluid: kernels(fluid(256), node.cores)}
    rates[p3m] = kernels(p3m(2 * SMALL), node.cores, clustered(Layout(), 2))
    columns = "Run, Nodes, Chunks, GiB a node, Messages, GB sent"
    columns += ", Kernels, Network, Scheduler, Client, Step"
    print(f"\n| {columns.replace(',', ' |')} |\n|{'---|' * 11}")
    for (kind, n), nodes in product([(fluid, 1200), (fluid, 1680), (p3m, 1200)], (4, 16, 64, 256)):
        layout, rate = choose_layout(nodes, n), node.network * 1e9
        size, counts = counted(kind, layout)
        total = sum(v * (n / size) ** (2 if k in FACES else 3) for k, v in counts.sent.items())
        times = (
            rates[kind] * n**3 / nodes,
            (total / rate + len(counts.parcels) * per_message) / nodes + per_loop,
            per_step + counts.tasks * per_task + counts.graph_bytes / rate,
            counts.client + counts.reports * per_message,
        )
        step = max(times[0] + times[1], times[2]) + times[3]
        memory = footprint.worker_memory(make_plan(kind(n)), layout, nodes) / 2**30
        cells = [f"{kind.__name__}, {n}³", nodes, f"{layout.px}×{layout.py}", f"{memory:.0f}"]
        cells += [len(counts.parcels), f"{total / 1e9:.0f}", *(f"{t:.2f}" for t in times)]
        print(f"| {' | '.join(map(str, cells))} | {step:.1f} |", flush=True)


if __name__ == "__main__":
    main()

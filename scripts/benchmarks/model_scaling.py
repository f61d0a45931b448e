"""A model of one step of the paper's 1200³ and 1680³ runs on 4 to 256 nodes.

Measured here: the tasks, messages and bytes of the real step for each number of workers, and the
client's time for it, on a small grid; the kernels' rate and serial share; and what a task costs the
scheduler, and a message a worker. Assumed: the nodes' cores and network, from the command line.
"""

import argparse
import time
from statistics import median

from rehearsal import config_for, rehearse
from workers import running, seconds_a_step

from dasknu.driver.planning import footprint
from dasknu.driver.planning.plan import make_plan
from dasknu.parallel.chunks.layout import Layout, choose_layout
from dasknu.parallel.clusters.interpreter import tune_process
from dasknu.parallel.kernels import threads


def overheads(workers, n=32, steps=32):
    """For a step on a tiny grid and a real cluster: its tasks and the scheduler's CPU seconds, and
    a worker's messages and the CPU seconds of its event loop."""
    with running(n, workers, 1, "time_stepping.accuracy=8") as pipeline:
        runner, marks = pipeline.runner, []
        for count in 2, steps:
            seconds_a_step(pipeline, count)
            scheduler = time.process_time() - time.thread_time()  # This thread is the client.
            loops = sum(runner.client.run(lambda: time.thread_time()).values())
            marks.append((runner.tasks_submitted, scheduler, loops / workers))
    tasks, scheduler, loop = ((b - a) / steps for a, b in zip(*marks, strict=True))
    threads.configure(1)
    return (tasks, scheduler), (len(rehearse(n, runner.layout).parcels) / workers, loop)


def line(first, second):
    """The value at zero, which is no less than zero, and the slope."""
    slope = min((second[1] - first[1]) / (second[0] - first[0]), second[1] / second[0])
    return second[1] - slope * second[0], slope


def kernels(n=256):
    """Seconds a cell on one core, and the share of them that is outside the threads' loops."""
    each, inside, shares = threads.each, [0.0, 0], []

    def timed(function, parts):
        began, inside[1] = time.thread_time(), inside[1] + 1
        try:
            return each(function, parts)
        finally:
            inside[1] -= 1
            inside[0] += (time.thread_time() - began) * (not inside[1])

    def on_step(counts):
        shares.append(1 - inside[0] / counts.kernels)
        inside[0] = 0.0

    threads.each = timed
    try:
        seconds = rehearse(n, Layout(), steps=3, on_step=on_step).kernels
    finally:
        threads.each = each
    return seconds / n**3, median(shares[1:])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cores", type=float, default=32, help="of a node")
    parser.add_argument("--network", type=float, default=1.0, help="GB/s that a worker sends")
    node, small = parser.parse_args(), 96
    tune_process()
    (per_step, per_task), (per_loop, per_message) = map(line, overheads(2), overheads(8))
    per_cell, serial = kernels()
    print(f"Kernels: {1e9 * per_cell:.0f} ns a cell on one core, {serial:.1%} of it serial.")
    print(f"Scheduler: {1e3 * per_task:.2f} ms a task, and {1e3 * per_step:.0f} ms a step.")
    print(f"Workers: {1e3 * per_message:.2f} ms a message, and {1e3 * per_loop:.0f} ms a step.\n")
    columns = "Grid, Nodes, Chunks, GiB a node, Tasks, Messages, GB sent"
    columns += ", Kernels, Network, Scheduler, Client, Step"
    print(f"| {columns.replace(',', ' |')} |\n|{'---|' * 12}")
    measured, rate = {}, node.network * 1e9
    for n in 1200, 1680:
        for nodes in 4, 8, 16, 32, 64, 256:
            layout = choose_layout(nodes, n)
            size = max(small, 6 * layout.px)
            if layout not in measured:
                measured[layout] = rehearse(size, layout)
            counts, scale = measured[layout], n / size
            # Ghost cells grow with the faces; modes, and the particles that cross, with the volume.
            total = sum(v * scale ** (2 if k == "ghosts" else 3) for k, v in counts.sent.items())
            times = (
                per_cell * n**3 / nodes * (serial + (1 - serial) / node.cores),
                (total / rate + len(counts.parcels) * per_message) / nodes + per_loop,
                per_step + counts.tasks * per_task + counts.graph_bytes / rate,
                counts.client + counts.reports * per_message,
            )
            step = max(times[0] + times[1], times[2]) + times[3]
            memory = footprint.worker_memory(make_plan(config_for(n)), layout, nodes) / 2**30
            cells = [f"{n}³", nodes, f"{layout.px}×{layout.py}", f"{memory:.0f}", counts.tasks]
            cells += [len(counts.parcels), f"{total / 1e9:.0f}", *(f"{t:.2f}" for t in times)]
            print(f"| {' | '.join(map(str, cells))} | {step:.1f} |", flush=True)


if __name__ == "__main__":
    main()

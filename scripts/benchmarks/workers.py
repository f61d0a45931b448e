"""What a second worker or thread gains, and what many workers cost the scheduler.

All is for 256³ with the fluid live. Run it on two otherwise idle cores.
"""

import multiprocessing
import time
from contextlib import ExitStack, contextmanager

import measure
import numpy as np
import psutil
from rehearsal import model_for, rehearse
from speed import LIVE
from verdicts import choose_and_run

from dasknu.driver.running.pipeline import Pipeline
from dasknu.parallel.chunks.layout import choose_layout
from dasknu.parallel.chunks.runner import Runner
from dasknu.parallel.clusters.cluster import ClusterOptions, connect
from dasknu.parallel.clusters.interpreter import tune_process
from dasknu.parallel.kernels import threads

N, ROUNDS, STEPS = 256, 9, 4
SHAPES = (1, 1), (1, 2), (2, 1)
"""Workers, and the threads of each."""


@contextmanager
def running(n, workers, cores, *settings):
    """The pipeline of a run on a real cluster, after its first steps."""
    with connect(ClusterOptions(workers=workers, threads=cores, dashboard=False)) as cluster:
        layout, addresses = choose_layout(workers, n), [w.address for w in cluster.workers()]
        runner = Runner(cluster.client, layout, addresses, lambda: cluster.client.nthreads())
        pipeline = Pipeline(model_for(n, layout, *settings), runner, lambda row: None)
        pipeline.begin()
        seconds_a_step(pipeline, 2)
        yield pipeline


def seconds_a_step(pipeline, steps):
    """The mean, from idle workers until they have finished."""
    began = time.perf_counter()
    for _ in range(steps):
        pipeline.step(1.0)
    pipeline.settle()
    return (time.perf_counter() - began) / steps


def _cpu_seconds():
    own = psutil.Process()
    return sum(sum(each.cpu_times()[:2]) for each in (own, *own.children()))


def _serve(pipe, workers, cores):
    tune_process()
    with running(N, workers, cores) as pipeline:
        pipe.send(None)
        while steps := pipe.recv():
            before, wall = _cpu_seconds(), seconds_a_step(pipeline, steps)
            pipe.send((wall, (_cpu_seconds() - before) / steps))


def gains(verdicts):
    """Speed over one worker with one thread. They take turns, so the host's drift cancels."""
    context, pipes, rounds, apart = multiprocessing.get_context("spawn"), [], [], []
    with ExitStack() as stack:
        for shape in *SHAPES, SHAPES[0]:
            ours, theirs = context.Pipe()
            process = context.Process(target=_serve, args=(theirs, *shape))
            process.start()
            theirs.close()
            stack.callback(process.join)
            stack.callback(ours.send, 0)
            pipes.append(ours)
        for pipe in pipes:
            pipe.recv()
        for _ in range(ROUNDS):
            rounds.append([pipe.send(STEPS) or pipe.recv() for pipe in pipes[:-1]])
            # Two runs that share nothing show the most that this host's cores can give.
            both = pipes[0], pipes[-1]
            for pipe in both:
                pipe.send(STEPS)
            apart.append(sum(1 / pipe.recv()[0] for pipe in both))
    wall, cpu = np.transpose(rounds)
    for (workers, cores), times, used in zip(SHAPES, wall, cpu, strict=True):
        listed = " ".join(f"{each:.3f}" for each in times)
        print(f"{workers} × {cores}: {listed} s a step, in {np.median(used):.2f} CPU seconds")
    print(f"Two separate runs at once gain {np.median(wall[0] * apart):.2f}")
    verdicts.at_least("Two one-thread workers", np.median(wall[0] / wall[2]), 1.5)
    verdicts.at_least("One worker with two threads", np.median(wall[0] / wall[1]), 1.75)


def tasks(verdicts):
    """Tasks for each worker and step."""
    threads.configure(1)
    for workers in 64, 256:
        layout = choose_layout(workers, 1200)
        count = rehearse(6 * layout.px, layout).tasks
        verdicts.check(f"{workers} workers", count / workers, 30, ".0f")


def memory(verdicts):
    """The peak of all processes in a whole command with one output, in bytes a cell."""
    settings = {"output__redshifts": [45]} | LIVE
    measure.simulate(16, **settings)  # Compiling takes memory too.
    verdicts.check("One worker", measure.simulate(N, **settings).peak_bytes / N**3, 100, ".0f")


def outside(verdicts):
    """Seconds of a whole command outside its steps: start-up, initial conditions and one output."""
    for workers, cores in SHAPES[1:]:
        shape = {"execution__workers": workers, "execution__threads": cores}
        run = measure.simulate(N, output__redshifts=[45], **shape, **LIVE)
        print(f"{workers} × {cores}: {run.seconds - run.loop * run.unit:.1f}", flush=True)


if __name__ == "__main__":
    choose_and_run(__doc__, [gains, tasks, memory, outside])

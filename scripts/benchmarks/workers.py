"""What a second worker or thread gains, and what many workers cost the scheduler.

Run it on two otherwise idle cores.
"""

import multiprocessing
import time
from contextlib import ExitStack, contextmanager

import numpy as np
import psutil

from dasknu.parallel.chunks.layout import choose_layout
from dasknu.parallel.chunks.runner import Runner
from dasknu.parallel.clusters.cluster import ClusterOptions, connect
from dasknu.parallel.clusters.interpreter import tune_process
from dasknu.parallel.kernels import threads
from dasknu.running.pipeline import Pipeline
from scripts.benchmarks import measure, speed
from scripts.benchmarks.rehearsal import LIVE, config_for, model_of, rehearse
from scripts.validation.shared.verdicts import choose_and_run

N = 256
P3M = "box_size=128", "gravity.method=p3m", "cosmology.sum_m_nu=0", "output.redshifts=[0]"
SHAPES = (1, 1), (1, 2), (2, 1)
"""Workers, and the threads of each."""


@contextmanager
def running(model, workers, cores):
    """The pipeline of a run on a real cluster, after its first steps."""
    with connect(ClusterOptions(workers=workers, threads=cores, dashboard=False)) as cluster:
        layout, addresses = model.setting.layout, cluster.addresses()
        runner = Runner(cluster.client, layout, addresses, lambda: cluster.client.nthreads())
        pipeline = Pipeline(model, runner, lambda row: None)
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


def _serve(pipe, config, redshift, workers, cores):
    tune_process()
    model = model_of(config, choose_layout(workers, config.matter.particles))
    with running(model, workers, cores) as pipeline:
        while pipeline.state.a < 1 / (1 + redshift):
            pipeline.step(1.0)
        pipeline.settle()
        pipe.send(None)
        while steps := pipe.recv():
            before, wall = _cpu_seconds(), seconds_a_step(pipeline, steps)
            pipe.send((wall, (_cpu_seconds() - before) / steps))


def _gains(config, redshift, shapes, rounds, steps):
    """Of each shape over the first, from `redshift` on. They take turns, so the host's drift
    cancels."""
    context, pipes = multiprocessing.get_context("spawn"), []
    with ExitStack() as stack:
        for shape in shapes:
            ours, theirs = context.Pipe()
            process = context.Process(target=_serve, args=(theirs, config, redshift, *shape))
            process.start()
            theirs.close()
            stack.callback(process.join)
            stack.callback(ours.send, 0)
            pipes.append(ours)
        for pipe in pipes:
            pipe.recv()
        times = [[pipe.send(steps) or pipe.recv() for pipe in pipes] for _ in range(rounds)]
    wall, cpu = np.transpose(times)
    for (workers, cores), each, used in zip(shapes, wall, cpu, strict=True):
        listed = " ".join(f"{seconds:.3f}" for seconds in each)
        print(f"{workers} × {cores}: {listed} s a step, in {np.median(used):.2f} CPU seconds")
    return np.median(wall[0] / wall[1:], axis=1)


def gains(verdicts):
    """Speed over one worker with one thread, for the default fluid at 256³ from z = 3."""
    config = config_for(N, "output.redshifts=[0]")
    by_threads, by_workers = _gains(config, 3, SHAPES, 5, 1)
    verdicts.at_least("Two one-thread workers", by_workers, 1.5)
    verdicts.at_least("One worker with two threads", by_threads, 1.75)


def pairs(verdicts):
    """The same for `p3m`, 128³ in 128 Mpc/h from z = 2."""
    by_threads, by_workers = _gains(config_for(128, *P3M), 2, SHAPES, 7, 1)
    verdicts.at_least("Two one-thread workers", by_workers, 1.7)
    verdicts.at_least("One worker with two threads", by_threads, 1.7)


def balance(verdicts):
    """The pair work of the busiest of 4 × 4 chunks over the mean, in that run's last step."""
    settings = {"box_size": 128, "gravity__method": "p3m", "cosmology__sum_m_nu": 0}
    settings |= {"execution__chunks": [4, 4], "execution__workers": 2, "output__redshifts": [0]}
    imbalance = measure.simulate(128, **settings).steps.imbalance
    verdicts.check(
        f"At z = 0; in any step {float(imbalance.max()):.2f}", float(imbalance[-1]), 1.4, ".2f"
    )


def tasks(verdicts):
    """Tasks for each worker and step."""
    threads.configure(1)
    for workers in 64, 256:
        layout = choose_layout(workers, 1200)
        count = rehearse(config_for(6 * layout.px, *LIVE), layout).tasks
        verdicts.check(f"{workers} workers", count / workers, 30, ".0f")


def memory(verdicts):
    """The peak of all processes in a 256³ command with `linear_ratio`, in bytes a cell."""
    settings = {"output__redshifts": [45]} | speed.LIVE
    measure.simulate(16, **settings)  # Compiling takes memory too.
    verdicts.check("One worker", measure.simulate(N, **settings).peak_bytes / N**3, 100, ".0f")


def outside(verdicts):
    """Seconds of a whole command outside its steps: start-up, initial conditions and one output."""
    for workers, cores in SHAPES[1:]:
        shape = {"execution__workers": workers, "execution__threads": cores}
        run = measure.simulate(N, output__redshifts=[45], **shape, **speed.LIVE)
        print(f"{workers} × {cores}: {run.seconds - run.loop * run.unit:.1f}", flush=True)


if __name__ == "__main__":
    choose_and_run(__doc__, [gains, pairs, balance, tasks, memory, outside])

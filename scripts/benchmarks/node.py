"""What a node of 64 to 128 cores would do: a step's projected speed-up, and the peak memory.

`projection.py` has the method. Run it on two otherwise idle cores.
"""

from contextlib import contextmanager

from dasknu.parallel.chunks.layout import Layout
from dasknu.parallel.clusters.interpreter import tune_process
from scripts.benchmarks import measure
from scripts.benchmarks.projection import projected
from scripts.benchmarks.rehearsal import config_for, model_of
from scripts.benchmarks.workers import P3M, running
from scripts.validation.shared.verdicts import choose_and_run


@contextmanager
def started(n, *settings):
    """After a small run, which loads every kernel."""
    settings = *settings, "output.redshifts=[0]"
    side = 24 if "gravity.method=p3m" in settings else 72
    small = config_for(side, *settings, f"box_size={side}")
    with running(model_of(small, Layout()), 1, 2) as pipeline:
        while pipeline.state.a < 0.4:
            pipeline.step(1.0)
        pipeline.settle()
    with running(model_of(config_for(n, *settings), Layout()), 1, 2) as pipeline:
        yield pipeline


def project(verdicts, name, pipeline, redshift, steps):
    """The steps that follow `redshift`."""
    while pipeline.state.a < 1 / (1 + redshift):
        pipeline.step(1.0)
    pipeline.settle()
    with projected() as found:
        for _ in range(steps):
            pipeline.step(1.0)
        pipeline.settle()
    share = f"{found.total / steps:.2f} s, {found.serial / found.total:.1%} serial"
    share += f", {found.parts // steps} parts"
    verdicts.at_least(f"{name}: {share}", found.gain, 25, ".1f")


def meshes(verdicts):
    """The speed-up of a 256³ step on 64 cores."""
    with started(256, "cosmology.sum_m_nu=0") as pipeline:
        project(verdicts, "pm, massless", pipeline, 4, 16)
    with started(256) as pipeline:
        project(verdicts, "The default fluid", pipeline, 2, 8)


def pairs(verdicts):
    """The same of default `p3m`, for 128³ in 128 Mpc/h."""
    with started(128, *P3M) as pipeline:
        project(verdicts, "With the early force", pipeline, 20, 6)
        project(verdicts, "From z = 5", pipeline, 5, 3)
        project(verdicts, "From z = 0.1", pipeline, 0.1, 3)


def memory(verdicts):
    """The peak with 128 threads over that with 2."""
    cases = {
        "256³, the default fluid": (
            256,
            {"output__redshifts": [9], "neutrinos__start_redshift": 11},
        ),
        "128³, p3m": (
            128,
            {
                "output__redshifts": [4],
                "gravity__method": "p3m",
                "box_size": 128,
                "cosmology__sum_m_nu": 0,
            },
        ),
    }
    for name, (n, settings) in cases.items():
        measure.simulate(72, **settings | {"box_size": 72})  # Compiling takes memory too.
        few, many = (measure.simulate(n, execution__threads=each, **settings) for each in (2, 128))
        title = f"{name}: {many.peak_bytes / 2**20:.0f} MiB"
        verdicts.check(title, many.peak_bytes / few.peak_bytes, 1.1, ".2f")


if __name__ == "__main__":
    tune_process()
    choose_and_run(__doc__, [meshes, pairs, memory])

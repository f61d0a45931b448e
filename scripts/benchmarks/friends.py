"""The halo finder's speed on one core, and its memory beside a step's.

The large boxes are copies, side by side, of P³M runs of 64³ particles at z = 0.
"""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from functools import cache, partial
from unittest.mock import patch

import dask
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

import dasknu
from dasknu.parallel.chunks.partitions import fixed_point
from dasknu.parallel.clusters.interpreter import tune_process
from dasknu.parallel.kernels import threads
from dasknu.physics.haloes import catalogue, groups, spheres, structure
from dasknu.physics.haloes.friends import link
from dasknu.products.haloes.measurement import HaloMeasurement
from dasknu.running.pipeline import Pipeline
from scripts.benchmarks.against_release import release
from scripts.benchmarks.measure import QUICKSTART, ROOT
from scripts.validation.products.haloes import SMALL
from scripts.validation.shared.runs import run
from scripts.validation.shared.verdicts import choose_and_run


@cache
def tile(box):
    tree = run(gravity__method="p3m", execution__threads=1, **SMALL | {"box_size": box})
    return tree["snapshots/0/particles"].position.values / box


def tiled(n, box=64):
    """n³ particles, by the rows of an n³ mesh as in a run."""
    copies = n // 64
    points = np.concatenate([tile(box) + corner for corner in np.ndindex((copies,) * 3)])
    x, y, z = (fixed_point(each, copies) for each in points.T)
    order = np.argsort((x // np.uint32(2**32 // n + 1)) * n + y // np.uint32(2**32 // n + 1))
    return [x[order], y[order], z[order]]


def seconds(function, *args, repeats=2):
    """Of CPU: the least of some calls."""
    times = []
    for _ in range(repeats):
        began = time.process_time()
        function(*args)
        times.append(time.process_time() - began)
    return min(times)


def by_tree(positions, length):
    tree = KDTree(np.stack(positions, 1) / 2**32, boxsize=1, balanced_tree=False)
    pairs = tree.query_pairs(length, output_type="ndarray")
    connected_components(coo_array((np.ones(len(pairs), bool), pairs.T), (tree.n,) * 2), False)


def speed(verdicts):
    """Friends-of-friends with b = 0.2, in millions of particles a second on one core."""
    tune_process()
    tile(64), tile(16)
    threads.configure(1)
    dasknu.find_haloes(64 * tile(64), 64, 0.3)

    def rate(name, positions, function=link, repeats=2):
        count = len(positions[0])
        found = count / seconds(function, positions, 0.2 / count ** (1 / 3), repeats=repeats) / 1e6
        print(f"{name:<68}{found:>10.2f}", flush=True)
        return found

    def whole(positions, _):
        dasknu.find_haloes(np.stack(positions, 1) / 2**24, 256, 0.3)

    small = rate("128³ in 128 Mpc/h", tiled(128))
    rate("The same by SciPy's tree and connected components", tiled(128), by_tree, 1)
    usual = rate("256³ in 256 Mpc/h", positions := tiled(256))
    rate("The same with centres and spherical masses: find_haloes", positions, whole, 1)
    order = np.random.default_rng(0).permutation(256**3)
    rate("The same in a random order", [each[order] for each in positions], repeats=1)
    large = rate("320³ in 320 Mpc/h", tiled(320))
    dense = rate("256³ in 64 Mpc/h", tiled(256, 16))
    verdicts.at_least("256³, in millions a second", usual, 3)
    verdicts.check("A particle's cost at 320³ over that at 128³", small / large, 1.1, ".2f")
    verdicts.check("The same in a box a quarter the size", usual / dense, 10, ".2f")


TIMED = """
import sys, time, dask, numpy as np, dasknu
from dasknu.parallel.kernels import threads
threads.configure(1)
points, box, times = np.load(sys.argv[1]), float(sys.argv[2]), []
with dask.config.set(scheduler="synchronous"):
    for _ in range(4):
        began = time.process_time()
        dasknu.find_haloes(points, box, 0.3, velocities=points).compute()
        times.append(time.process_time() - began)
print(min(times))
"""


def columns(verdicts):
    """What the columns from Mvir to host_id add to `find_haloes` of 192³ particles, on one core.

    The release has none of them. The second figure is of today's finder alone, and is an upper
    limit: it counts all the work on spheres, which M200m and M200c need too.
    """
    tune_process()
    threads.configure(1)
    spent = []

    def timed(function):
        def call(*args):
            began, result = time.process_time(), function(*args)
            spent.append(time.process_time() - began)
            return result

        return call

    for box in 64, 16:
        points = np.stack(tiled(192, box), 1) * (3 * box / 2**32)
        with tempfile.TemporaryDirectory() as folder:
            np.save(path := f"{folder}/points.npy", points)
            command = sys.executable, "-c", TIMED, path, str(3 * box)
            ours, theirs = (
                float(
                    subprocess.check_output(
                        command, cwd=source, env=os.environ | {"PYTHONPATH": str(source)}
                    )
                )
                for source in (ROOT, release().name)
            )
        text = f"In {3 * box} Mpc/h: {ours:.2f} s, over the release's {theirs:.2f} s"
        verdicts.check(text, ours / theirs, 1.3, ".2f")
        with (
            patch.object(spheres, "enclosed", timed(spheres.enclosed)),
            patch.object(structure, "of_spheres", timed(structure.of_spheres)),
            patch.object(catalogue, "with_hosts", timed(catalogue.with_hosts)),
            dask.config.set(scheduler="synchronous"),
        ):
            for _ in range(2):
                spent.clear()
                whole = seconds(
                    partial(dasknu.find_haloes, velocities=points), points, 3 * box, 0.3, repeats=1
                )
        verdicts.check(
            "  Spheres and hosts, over the rest", sum(spent) / (whole - sum(spent)), 0.3, ".0%"
        )


def peaks(*settings):
    """The most bytes a particle that Python and NumPy hold in a run's steps; in its state and
    friends-of-friends' own arrays; and while all that concerns haloes is measured."""
    found = dict.fromkeys(("step", "friends", "haloes", "state"), 0)
    step, measure = Pipeline.step, HaloMeasurement.measure

    def note(name, less=0):
        found[name] = max(found[name], tracemalloc.get_traced_memory()[1] - less)

    def stepping(self, *args):
        self.settle()
        tracemalloc.reset_peak()
        step(self, *args)
        self.settle()
        note("step")

    def linking(*args):
        note("haloes")
        tracemalloc.reset_peak()
        others = tracemalloc.get_traced_memory()[0] - found["state"]
        linked = link(*args)
        note("friends", others)
        return linked

    def finding(self, output):
        tracemalloc.reset_peak()
        note("state")
        record = measure(self, output)
        note("haloes")
        return record

    fixed = ["haloes.find=true", "output.redshifts=0", "output.fields=false"]
    fixed += ["output.summary=false", "execution.dashboard=false", "execution.threads=1"]
    with (
        tempfile.TemporaryDirectory() as folder,
        patch.object(Pipeline, "step", stepping),
        patch.object(HaloMeasurement, "measure", finding),
        patch.object(groups, "link", linking),
    ):
        config = dasknu.load_config(QUICKSTART, [*fixed, f"output.path={folder}/run", *settings])
        tracemalloc.start()
        dasknu.simulate(config)
        tracemalloc.stop()
    return [found[name] / config.matter.particles**3 for name in ("step", "friends", "haloes")]


def memory(verdicts):
    """Peak bytes a particle, over those in a step."""
    for method in "pm", "p3m":
        # With haloes, so that all that they need is loaded.
        peaks("matter.particles=32", "box_size=64", f"gravity.method={method}")
    cases = {
        "PM, 128³, massless": ["matter.particles=128", "cosmology.sum_m_nu=0"],
        "PM, 128³ on 256³, massless": [
            "matter.particles=128",
            "gravity.mesh=256",
            "cosmology.sum_m_nu=0",
        ],
        "PM, 128³, the fluid": ["matter.particles=128"],
        "P³M, 64³, massless": ["gravity.method=p3m", "cosmology.sum_m_nu=0"],
    }
    for name, settings in cases.items():
        step, *others = peaks("box_size=128", *settings)
        for work, peak in zip(("friends-of-friends", "the whole output"), others, strict=True):
            verdicts.check(f"{name}, {work}: {peak:.0f} over {step:.0f}", peak / step, 1, ".2f")


if __name__ == "__main__":
    choose_and_run(__doc__, [speed, columns, memory])

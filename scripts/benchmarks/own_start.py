"""What the user's own noise and f_NL add to the start of a run, in time and in peak memory."""

import tempfile
from pathlib import Path

import numpy as np

from scripts.benchmarks import measure

N = 256
SIDES = 256, 1024
"""Of the files of noise."""


def saved(folder, n):
    path = Path(folder) / f"{n}.npy"
    cube = np.lib.format.open_memmap(path, "w+", "f4", (n, n, n))
    for index in range(n):
        cube[index] = np.random.default_rng(index).standard_normal((n, n), "f4")
    cube.flush()
    return str(path)


def main():
    short = {"output__redshifts": [45], "output__fields": False, "output__summary": False}
    short["execution__checkpoint_every"] = "never"
    with tempfile.TemporaryDirectory() as folder:
        cases = {"the seed": {}, "f_NL": {"initial_conditions__f_NL": 100}}
        cases |= {f"noise of {n}³": {"initial_conditions__noise": saved(folder, n)} for n in SIDES}
        measure.simulate(N, **short | cases["f_NL"])  # It fills the caches of CLASS and Numba.
        found = {name: measure.simulate(N, **short | keys) for name, keys in cases.items()}
        first = found["the seed"]
        print(
            f"{N}³ particles, one step: {first.seconds:.1f} s, {first.peak_bytes / 2**30:.2f} GiB"
        )
        for name, each in found.items():
            planned = measure.plan(N, **short | cases[name])["memory_bytes"]
            print(
                f"{name:<16} time {each.seconds / first.seconds:.2f}, memory "
                f"{each.peak_bytes / first.peak_bytes:.2f} of the seed's and "
                f"{each.peak_bytes / planned:.2f} of the plan's"
            )


if __name__ == "__main__":
    main()

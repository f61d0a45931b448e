"""The paper's vacuum test: a nearly empty trough opens under a diverging flow and self-gravity.

The universe is static, with ψ'' = δ. No config describes that, so this calls the fluid's kernels.
"""

import numpy as np

from dasknu.physics.hydro import maccormack, smoothing
from dasknu.physics.hydro.sources import Kick, apply_sources

CELLS, END, STEPS = 256, 0.45, 240
DEPTH, SPEED = 0.98, 0.8
CELL = 2 * np.pi / CELLS
X = CELL * np.arange(CELLS)
INITIAL = 1 - DEPTH * np.cos(X)


def _extruded(line):
    return np.ascontiguousarray(np.broadcast_to(line, (8, 8, CELLS)), "f4")


def fluid():
    """Its final density, its least density on the way, and how many cells were smoothed."""
    state = tuple(map(_extruded, (INITIAL - 1, 0, 0, INITIAL * SPEED * np.sin(X))))
    zero, dt, least, smoothed = _extruded(0), END / STEPS, 1.0, 0
    k = np.maximum(np.arange(CELLS // 2 + 1), 1)

    def kick(state):
        potential = _extruded(np.fft.irfft(-np.fft.rfft(state[0]) / k**2))
        return apply_sources(state, potential, zero, zero, Kick(dt / 2, 0.0, 0.0, CELL, 4, False))

    for turn in range(STEPS):
        before = state[0]
        state = maccormack.advect(kick(state), dt / CELL, 1.0, turn)
        smoothed += smoothing.smooth(state, before, 10.0)[1].sum()
        least = min(least, 1 + state[0].min())
        state = kick(state)
    return 1 + state[0][0, 0], least, smoothed


def particles(count=400_000):
    """The final density of sheets, whose motion is known exactly until they cross."""
    start = 2 * np.pi * (np.arange(count) + 0.5) / count
    # A sheet's distance from its place in a uniform medium obeys s'' = s.
    shift = DEPTH * np.sin(start)
    final = start + shift * (np.cosh(END) - 1) + SPEED * np.sin(start) * np.sinh(END)
    cells = np.rint(final / CELL).astype(int) % CELLS
    return np.bincount(cells, 1 - DEPTH * np.cos(start), CELLS) * CELLS / count

"""A light cone for the small run, which its last steps pass through, and the box's copies."""

import numpy as np
import pytest
from running import attempt, opened

from dasknu.running.loop import Loop
from dasknu.running.stopping import StopRule

LIGHTCONE = {
    "lightcone__max_redshift": 0.5,
    "lightcone__nside": 32,
    "lightcone__source_redshifts": [0.5, 0.3],
    "lightcone__shell_width": 100,
}


def stopped_at(path, redshift, **settings):
    """Run until the first step's end below `redshift`, and stop there with a checkpoint."""
    between = Loop._between_steps

    def stopping(loop, stop):
        with pytest.MonkeyPatch.context() as patch:
            if loop.pipeline.state.a > 1 / (1 + redshift):
                patch.setattr(StopRule, "reason", lambda *_: "a test")
            between(loop, stop)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Loop, "_between_steps", stopping)
        assert attempt(path, "--resume", **settings) == 75
    return opened(path)["lightcone"]


def frames(tiling, radius):
    """Of each copy within `radius`: its number, its rotation, its centre on the sky, its walls."""
    for number, centre, walls, axes, signs in zip(*tiling.within(radius), strict=True):
        turn = np.zeros((3, 3))
        turn[axes, range(3)] = signs
        yield number, turn, turn @ centre, walls


def on_the_sky(points, tiling, radius):
    """Over (copy, point, axis), in boxes from the observer."""
    return np.array(
        [
            centre + ((points - tiling.observer - walls) % 1 - 0.5) @ turn.T
            for _, turn, centre, walls in frames(tiling, radius)
        ]
    )


def in_the_box(places, tiling):
    """The reverse, of (N, 3) places."""
    found = np.full_like(places, np.nan)
    for _, turn, centre, walls in frames(tiling, abs(places).max()):
        own = (np.floor(places + 0.5) == centre).all(axis=1)
        found[own] = (tiling.observer + walls + 0.5 + (places[own] - centre) @ turn) % 1
    return found

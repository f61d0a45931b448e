"""The copies of the box that fill the light cone. Lengths are fractions of the box.

Space is tiled with cubes, one of them centred on the observer. Each shows the whole periodic box.
If they are shuffled, all but the observer's show it turned and shifted at random.
"""

from collections.abc import Callable
from functools import lru_cache
from itertools import permutations, product
from math import ceil, pi
from typing import NamedTuple

import numpy as np
from scipy.fft import dst, idst

_SHIFT_BITS = 16
"""Fewer than a crossing's coordinates have, so that shifts add to those exactly."""

_STREAM = 0x636F7079
"""Keeps these random numbers apart from others of the same seed."""

_TURNS = np.array(
    [
        (axes, signs)
        for axes in permutations(range(3))
        for signs in product((1, -1), repeat=3)
        if np.linalg.det(np.eye(3)[list(axes)] * signs) > 0
    ]
)
"""The 24 rotations of a cube. The first is none."""


class Copies(NamedTuple):
    """All but `numbers` are over (copy, axis of the box).

    What lies at x from the observer in the box is seen at sign × (centre + (x − wall) mod 1 − ½)
    along the sky's axis.
    """

    numbers: np.ndarray
    """0 for the observer's. A copy's number and its shuffle do not depend on the cone's depth."""
    centres: np.ndarray
    walls: np.ndarray
    axes: np.ndarray
    """The sky's axis along which each of the box's lies."""
    signs: np.ndarray

    def taken(self, rows: np.ndarray | slice) -> "Copies":
        return Copies(*(each[rows] for each in self))

    def on_sky(self, vectors: np.ndarray) -> np.ndarray:
        """One vector for each copy, turned from the box's axes to the sky's."""
        turned = np.empty_like(vectors)
        np.put_along_axis(turned, self.axes, vectors * self.signs, axis=1)
        return turned


class Tiling(NamedTuple):
    observer: tuple[float, ...]
    seed: int | None = None
    """Of the shuffle, or None for the box's plain periodic images."""

    @property
    def origin(self) -> np.ndarray:
        """The observer, as a particle's position."""
        return np.array([round(at * 2**32) % 2**32 for at in self.observer], np.uint32)

    def within(self, radius: float) -> Copies:
        """A cube of copies that holds this sphere, in the order of their x, y and z on the sky."""
        return _cube(self.seed, max(ceil(radius - 0.5), 0))

    def between(self, near: float, far: float) -> Copies:
        """Those that have a point at such a distance."""
        copies = self.within(far)
        least, most = (
            np.linalg.norm(np.maximum(abs(copies.centres) + half, 0), axis=1)
            for half in (-0.5, 0.5)
        )
        return copies.taken((least <= far) & (most >= near))


@lru_cache(maxsize=2)
def _cube(seed: int | None, reach: int) -> Copies:
    centres = np.indices((2 * reach + 1,) * 3).reshape(3, -1).T - reach
    numbers = np.argsort(np.argsort(abs(centres).max(axis=1), kind="stable"))
    turns, walls = np.zeros(len(centres), np.int64), np.full(centres.shape, 0.5)
    if seed is not None:
        # Unlike those of a Generator, these bits are the same in every version of NumPy.
        bits = np.random.PCG64([seed, _STREAM]).random_raw((len(centres), 4))[numbers]
        is_moved = numbers > 0
        turns[is_moved] = bits[is_moved, 0] % len(_TURNS)
        walls[is_moved] = (bits[is_moved, 1:] >> (64 - _SHIFT_BITS)) / 2**_SHIFT_BITS
    axes, signs = (np.ascontiguousarray(_TURNS[turns, part]) for part in (0, 1))
    centres = np.take_along_axis(centres, axes, axis=1) * signs.astype(np.float64)
    return Copies(numbers, centres, walls, axes, signs)


def shuffle_error(power: Callable[[np.ndarray], np.ndarray], k: np.ndarray) -> np.ndarray:
    """The fractional change of a spectrum by the shuffle. Wavenumbers are times the box's side.

    Only pairs within one cube stay correlated, so ξ(r) is multiplied by their share of all pairs.
    """
    steps = np.arange(1, 2**13)
    q, r = steps * pi / 8, steps * 8 / 2**13
    # It is exact up to r = 1. The few longer pairs fade out with about the right slope.
    near = np.minimum(r, 1)
    share = 1 - 1.5 * near + (2 * near**2 - near**3 / 4) / pi
    share *= np.clip((1.4 - r) / 0.4, 0, 1) ** 2.5
    # The box has no mean, and the sphere that is left out has the volume of that one mode.
    whole = q * power(q)
    cut = idst(share * dst(whole * (q > (6 * pi**2) ** (1 / 3)), 1), 1)
    # The transform's end would disturb the higher wavenumbers, where the change is about 0.1%.
    return np.interp(k, q[:2000], (cut / whole - 1)[:2000], right=0)

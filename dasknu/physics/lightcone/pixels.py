"""HEALPix pixels in RING order (Górski et al. 2005).

Their places come from astropy-healpix. The reverse is needed for every crossing, inside a kernel,
where the library cannot be called; the tests hold the two equal.
"""

from math import pi
from typing import Any

import numpy as np

from dasknu.parallel.kernels.jit import inline

_TAN_EIGHTH = 2**0.5 - 1
_SERIES = tuple((-1) ** n / (2 * n + 1) for n in range(12, -1, -1))
"""Of atan(t)/t in t², good to 10⁻¹¹ up to `_TAN_EIGHTH`."""


def rings(nside: int) -> tuple[np.ndarray, np.ndarray]:
    """From north to south, each ring's number of pixels and its first one."""
    number = np.arange(1, 4 * nside)
    sizes = 4 * np.minimum(np.minimum(number, number[::-1]), nside)
    return sizes, np.cumsum(sizes) - sizes


def directions(nside: int, pixels: np.ndarray, dx: float = 0.5, dy: float = 0.5) -> np.ndarray:
    """(3, N) float32 unit vectors to the point (`dx`, `dy`) inside each pixel."""
    from astropy_healpix import healpix_to_xyz

    return np.array(healpix_to_xyz(pixels, nside, dx, dy, order="ring"), np.float32)


@inline
def _quarter_turns(x: float, y: float) -> Any:
    """The longitude, from 0 to 4. Unlike a call of atan2, this vectorises."""
    small, large = min(abs(x), abs(y)), max(abs(x), abs(y), 1e-300)
    is_far = small > _TAN_EIGHTH * large
    t = (small - large if is_far else small) / (small + large if is_far else large)
    series = 0.0
    for coefficient in _SERIES:
        series = series * t * t + coefficient
    turn = 2 / pi * t * series + (0.5 if is_far else 0.0)
    turn = 1 - turn if abs(y) > abs(x) else turn
    turn = 2 - turn if x < 0 else turn
    turn = 4 - turn if y < 0 else turn
    return turn if turn < 4 else 0.0


@inline
def pixel_of(nside: float, x: float, y: float, height: float) -> Any:
    """The pixel, as a float, at the longitude of (x, y) and the sine `height` of the latitude."""
    turn = _quarter_turns(x, y)

    # In the belt, the edges of pixels are two families of straight lines.
    across, along = nside * (0.5 + turn), 0.75 * nside * height
    rising, falling = np.floor(across - along), np.floor(across + along)
    ring = nside + rising - falling
    is_odd = ring - 2 * np.floor(0.5 * ring)
    place = np.floor(0.5 * (rising + falling - nside + 1 + is_odd))
    place = place - 4 * nside if place >= 4 * nside else place
    belt = 2 * nside * (nside - 1) + 4 * nside * ring + place

    # In a cap, ring r from the pole has 4 r pixels.
    radius, part = nside * np.sqrt(3 * max(1 - abs(height), 0.0)), turn - np.floor(turn)
    ring = np.floor(part * radius) + np.floor((1 - part) * radius) + 1
    first = 2 * ring * (ring - 1) if height > 0 else 12 * nside * nside - 2 * ring * (ring + 1)
    cap = first + min(np.floor(turn * ring), 4 * ring - 1)
    return belt if abs(height) <= 2 / 3 else cap

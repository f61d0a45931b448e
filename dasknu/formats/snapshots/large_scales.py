"""A snapshot's longest waves, summed particle by particle, so that they need no mesh."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dasknu.formats.snapshots.snapshot import SnapshotFiles
from dasknu.parallel.chunks.partitions import columns_of
from dasknu.physics.gravity.motion import MOMENTUM, POSITION
from dasknu.physics.linear import LinearTheory

_REACH = 3
"""The highest wavenumber along an axis, in fundamentals."""

_READ, _BATCH = 2**17, 192
"""Rows read, and rows multiplied, at a time: few enough for BLAS to use one thread."""


@dataclass(frozen=True)
class LargeScales:
    """One of each pair of opposite modes."""

    k: np.ndarray
    """h/Mpc."""
    delta: np.ndarray
    """The density contrast, scaled so that its square is a power in (Mpc/h)³."""
    change: np.ndarray
    """Its derivative by conformal time, in h/Mpc."""
    a: float

    def over(self, linear: LinearTheory) -> tuple[float, float]:
        """The power over linear theory's, and the velocities over those that the density needs."""

        def at_modes(values: np.ndarray) -> np.ndarray:
            return np.interp(np.log(self.k), np.log(linear.k), values)

        delta, theta = linear.delta_cb(self.a), linear.theta_cb(self.a)
        power = at_modes(linear.primordial * delta**2)
        squares = np.mean(abs(self.delta) ** 2 / power)
        along = np.mean((self.change * self.delta.conj()).real / at_modes(-theta / delta) / power)
        return float(squares), float(along / squares) if squares else 0.0


def measure(snapshot: SnapshotFiles, scheduler: Any = None) -> LargeScales:
    """Reads every row, so it raises the `InputError` of any that is damaged."""
    sums = np.sum(snapshot.over_spans(_sums, scheduler), axis=0) / snapshot.count
    n = np.indices(sums.shape[:3]) - np.array([_REACH, _REACH, 0])[:, None, None, None]
    wave = 2 * np.pi / snapshot.box_size * n
    # Generators differ in what they put near the lattice's Nyquist frequency.
    reach = min(_REACH + 0.75, max(snapshot.counts) ** (1 / 3) / 3 + 0.75)
    is_first_of_pair = (n[2] * 10 + n[1]) * 10 + n[0] > 0
    kept = is_first_of_pair & ((n**2).sum(axis=0) < reach**2)
    change = -1j * np.einsum("ixyz,xyzi->xyz", wave, sums[..., 1:]) / snapshot.a
    scale, k = snapshot.box_size**1.5, np.sqrt((wave**2).sum(axis=0))
    return LargeScales(k[kept], scale * sums[kept, 0], scale * change[kept], snapshot.a)


def _sums(snapshot: SnapshotFiles, span: tuple[int, int]) -> np.ndarray:
    """Σ weight × (1, px, py, pz) × exp(−i k·x), over (kx, ky, kz, those four)."""
    meta, side = snapshot.columns(weighted=True, moving=True), 2 * _REACH + 1
    total = np.zeros((side**2, side * 4))
    for start in range(*span, _READ):
        columns = columns_of(snapshot.rows((start, min(start + _READ, span[1])), meta))
        x, y, z = (_waves(columns[axis]) for axis in POSITION)
        weight = columns["weight"].astype(np.float64)
        loads = np.array([weight, *(weight * columns[name] for name in MOMENTUM)])
        for at in range(0, len(weight), _BATCH):
            part = slice(at, at + _BATCH)
            across = (x[:, None, part] * y[:, part]).reshape(side**2, -1)
            total += across @ (z[:, None, part] * loads[:, part]).reshape(4 * side, -1).T
    # Real waves cost a quarter as much, and exp(−i k x) is a sum of two of them.
    n, unit = np.arange(-_REACH, _REACH + 1), np.eye(side)
    basis = unit[_REACH + abs(n)] - 1j * np.sign(n)[:, None] * unit[_REACH - abs(n)]
    real = total.reshape(side, side, side, 4)
    return np.einsum("xa,yb,zc,abci->xyzi", basis, basis, basis[_REACH:], real, optimize=True)


def _waves(positions: np.ndarray) -> np.ndarray:
    """At fixed-point positions: cos(n x) in row `_REACH` + n, and sin(n x) in row `_REACH` − n."""
    waves = np.ones((2 * _REACH + 1, len(positions)))
    power = first = np.exp(2j * np.pi / 2**32 * positions)
    for n in range(1, _REACH + 1):
        waves[_REACH + n], waves[_REACH - n], power = power.real, power.imag, power * first
    return waves

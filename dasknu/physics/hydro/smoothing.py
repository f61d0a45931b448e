"""Conservative smoothing of the cells that a flux step left in trouble.

Beside a peak, MacCormack's method undershoots, and leaves a nearly empty cell with a huge
velocity. A cell's need for smoothing rises from 0 to 1 once it is nearly empty, has lost a quarter
of its density in the step, or moves implausibly fast. Each pair of touching cells then exchanges
density and current, by the greater of their needs over their squared distance. Every cell gathers
its exchanges from the old values, so the totals are kept and no order or chunking matters.
"""

from typing import Any, NamedTuple

import numpy as np

from dasknu.parallel.kernels import threads
from dasknu.parallel.kernels.jit import inline, kernel
from dasknu.parallel.kernels.stencils import wrap
from dasknu.physics.hydro import LEAST_DENSITY, Fluid

PASSES = 2
REACH = PASSES
"""Cells that smoothing reads on each side."""

_EMPTY, _KEPT = np.float32(0.02), np.float32(0.75)
_RATE = 1 / 16
"""The weights of the 26 neighbours add up to 14⅔ of this, which must stay below 1."""

_ZERO, _ONE = np.float32(0), np.float32(1)


class Survey(NamedTuple):
    """A summary of some cells. Speeds are |J|/D."""

    least: float
    """Of D."""
    greatest: float
    """Of D."""
    fastest: float
    energy: float
    """The sum of J²/D. It is not finite if any value is not."""
    smoothed: int

    @staticmethod
    def of_rows(rows: np.ndarray, smoothed: int) -> "Survey":
        least, greatest, square, energy = _summary(rows)
        return Survey(least, greatest, square**0.5, energy, smoothed)

    @staticmethod
    def merge(surveys: "list[Survey]") -> "Survey":
        least, greatest, fastest, energy, smoothed = zip(*surveys, strict=True)
        return Survey(min(least), max(greatest), max(fastest), sum(energy), sum(smoothed))


def survey_rows(fluid: Fluid, before: np.ndarray, speed_limit: float) -> np.ndarray:
    """For each row: the least and greatest D, the greatest (J/D)², Σ J²/D, and cells in need."""
    return _surveyed(fluid, before, speed_limit)[0]


def _surveyed(fluid: Fluid, before: np.ndarray, speed_limit: float) -> tuple[np.ndarray, bool]:
    """And whether any cell is in need."""
    nx, ny, nz = before.shape
    rows, limit = np.empty((nx, ny, 5)), np.float32(speed_limit**-2)

    def planes(start: int, stop: int) -> bool:
        work = np.empty((2, nz), np.float32)
        _survey(start, stop, rows, fluid, before, limit, work, work.view(np.int32))
        return bool(np.count_nonzero(rows[start:stop, :, 4]))

    return rows, any(threads.over(nx, planes))


def smooth(
    fluid: Fluid, before: np.ndarray, speed_limit: float, space: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Smooth `fluid` in place, given δ `before` the step and the greatest plausible |J|/D.

    Returns the `survey_rows` of the result, and the number of cells in need in each row at first.
    `space` is a grid that may be overwritten.
    """
    rows, is_needed = _surveyed(fluid, before, speed_limit)
    troubled = rows[..., 4]
    for _ in range(PASSES):
        if not is_needed:
            break
        need = np.empty_like(before) if space is None else space
        _smooth_once(fluid, before, np.float32(speed_limit**-2), rows, need)
        rows, is_needed = _surveyed(fluid, before, speed_limit)
    return rows, troubled


def _smooth_once(
    fluid: Fluid, before: np.ndarray, limit: np.float32, rows: np.ndarray, need: np.ndarray
) -> None:
    touched, plane = np.empty(before.shape, np.bool_), before[0].size
    threads.over(len(need), _mark, need, rows, fluid, before, limit)
    threads.over(len(need), _touch, touched, need, rows)

    def changes_in(start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        cells = np.flatnonzero(touched[start:stop]) + start * plane
        changes = np.empty((4, len(cells)), np.float32)
        _gather(changes, cells, need, fluid)
        return cells, changes

    def apply(part: int) -> None:
        for array, change in zip(fluid, found[part][1], strict=True):
            with np.errstate(invalid="ignore"):  # The survey shows a NaN.
                array.reshape(-1)[found[part][0]] += change

    found = threads.over(len(need), changes_in)
    threads.each(apply, len(found))


@inline
def _need(density: Any, before: Any, speed2: Any, limit: Any) -> Any:
    """The need rises gradually, so that a rounding error cannot switch smoothing on."""
    empty = _ONE - density / _EMPTY
    drained = np.float32(2) * (_KEPT - density / max(before, LEAST_DENSITY))
    return min(max(empty, drained, speed2 * limit - _ONE, _ZERO), _ONE)


@kernel
def _summary(rows: np.ndarray) -> tuple[float, float, float, float]:
    least, greatest, square, energy = np.inf, -np.inf, 0.0, 0.0
    for plane in rows:
        for row in plane:
            least, greatest = min(least, row[0]), max(greatest, row[1])
            square, energy = max(square, row[2]), energy + row[3]
    return least, greatest, square, energy


@kernel
def _survey(
    start: int,
    stop: int,
    rows: np.ndarray,
    fluid: Fluid,
    before: np.ndarray,
    limit: float,
    work: np.ndarray,
    bits: np.ndarray,
) -> None:
    densities, speeds, density_bits, speed_bits = work[0], work[1], bits[0], bits[1]
    for i in range(start, stop):
        for j in range(before.shape[1]):
            delta, jx, jy, jz = fluid[0][i, j], fluid[1][i, j], fluid[2][i, j], fluid[3][i, j]
            old, energy, troubled = before[i, j], 0.0, 0
            for k in range(len(delta)):
                density = _ONE + delta[k]
                inverse = _ONE / max(density, LEAST_DENSITY)
                speed2 = (jx[k] * jx[k] + jy[k] * jy[k] + jz[k] * jz[k]) * inverse * inverse
                densities[k], speeds[k] = density, speed2
                energy += np.float64(speed2 * density)
                troubled += _need(density, _ONE + old[k], speed2, limit) > 0
            # Positive floats sort as their bits do, and only integer extrema vectorise.
            least = greatest = density_bits[0]
            fastest = speed_bits[0]
            for k in range(len(delta)):
                least, greatest = min(least, density_bits[k]), max(greatest, density_bits[k])
                fastest = max(fastest, speed_bits[k])
            density_bits[0], density_bits[1], speed_bits[0] = least, greatest, fastest
            out = rows[i, j]
            out[0], out[1], out[2] = densities[0], densities[1], speeds[0]
            out[3], out[4] = energy, troubled


@kernel
def _mark(
    start: int,
    stop: int,
    need: np.ndarray,
    rows: np.ndarray,
    fluid: Fluid,
    before: np.ndarray,
    limit: float,
) -> None:
    _, ny, nz = need.shape
    for i in range(start, stop):
        for j in range(ny):
            if not rows[i, j, 4]:
                need[i, j] = 0
                continue
            delta, jx, jy, jz = fluid[0][i, j], fluid[1][i, j], fluid[2][i, j], fluid[3][i, j]
            for k in range(nz):
                density = _ONE + delta[k]
                inverse = _ONE / max(density, LEAST_DENSITY)
                speed2 = (jx[k] * jx[k] + jy[k] * jy[k] + jz[k] * jz[k]) * inverse * inverse
                need[i, j, k] = _need(density, _ONE + before[i, j, k], speed2, limit)


@kernel
def _touch(start: int, stop: int, touched: np.ndarray, need: np.ndarray, rows: np.ndarray) -> None:
    """Mark the cells that are in need, or touch one that is."""
    nx, ny, nz = need.shape
    touched[start:stop] = False
    for i in range(start, stop):
        for other in wrap(i - 1, nx), np.int64(i), wrap(i + 1, nx):
            for j in range(ny):
                for k in range(nz if rows[other, j, 4] else 0):
                    for n in range(9 if need[other, j, k] > 0 else 0):
                        touched[i, wrap(j + n // 3 - 1, ny), wrap(k + n % 3 - 1, nz)] = True


@kernel
def _gather(changes: np.ndarray, cells: np.ndarray, need: np.ndarray, fluid: Fluid) -> None:
    nx, ny, nz = need.shape
    for index in range(len(cells)):
        cell = cells[index]
        here = cell // (ny * nz), cell // nz % ny, cell % nz
        d0 = d1 = d2 = d3 = 0.0
        for n in range(27):
            di, dj, dk = n // 9 - 1, n // 3 % 3 - 1, n % 3 - 1
            there = wrap(here[0] + di, nx), wrap(here[1] + dj, ny), wrap(here[2] + dk, nz)
            strength = max(need[here], need[there])
            if strength > 0 and n != 13:
                share = _RATE * strength / (di * di + dj * dj + dk * dk)
                d0 += share * (fluid[0][there] - fluid[0][here])
                d1 += share * (fluid[1][there] - fluid[1][here])
                d2 += share * (fluid[2][there] - fluid[2][here])
                d3 += share * (fluid[3][there] - fluid[3][here])
        changes[0, index], changes[1, index], changes[2, index], changes[3, index] = d0, d1, d2, d3

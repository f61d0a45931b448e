"""Power spectra in shells one fundamental frequency wide.

Shell m holds the modes whose integer wavevector's length is at least m and below m + 1, for
every m whose shell lies wholly below the Nyquist frequency.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache
from math import isqrt

import numpy as np

from dasknu.parallel.chunks.blocks import Blocks, PerChunk, blocks_of, map_chunks, map_to_array
from dasknu.parallel.chunks.layout import Box, shape_of, wavenumbers
from dasknu.parallel.fourier.modes import Factor, Modes
from dasknu.parallel.kernels import threads
from dasknu.parallel.kernels.jit import kernel


def shell_count(n: int) -> int:
    """The shells that an n³ grid holds."""
    return (n - 1) // 2


def cross_power(first: Modes, second: Modes) -> Blocks:
    """Each chunk's sum of P (in (Mpc/h)³) over the modes of each shell that both fields hold."""
    return _summed(first, second, is_multipoles=False)


def multipole_power(first: Modes, second: Modes) -> Blocks:
    """As `cross_power` over (ℓ, shell), for ℓ = 0, 2, 4: the sums of (2ℓ + 1) L_ℓ(k_z/k) P."""
    return _summed(first, second, is_multipoles=True)


def _summed(first: Modes, second: Modes, is_multipoles: bool) -> Blocks:
    n = min(first.n, second.n)
    a = first.on(n).to_read()
    b = a if second is first else second.on(n).to_read()
    boxes = PerChunk(blocks_of(a).layout.fourier(n))
    return map_chunks("spectrum", _shell_sums, a, b, boxes, first.box_size**3, is_multipoles)


def packed(field: Modes) -> Blocks:
    """Only the modes that lie in a shell, which take half the memory."""
    modes = field.to_read()
    return map_chunks(
        "spectrum", _packed, modes, PerChunk(blocks_of(modes).layout.fourier(field.n))
    )


def unpacked(planes: Blocks, n: int, box_size: float) -> Modes:
    """The `packed` modes of an n³ grid, with zeros for the others."""
    boxes = PerChunk(planes.layout.fourier(n))
    return Modes.of(map_to_array("spectrum", n, True, _unpacked, planes, boxes), box_size)


def _in_shells(box: Box) -> Callable[[int], np.ndarray]:
    """For the index of one of a chunk's planes, which of its modes lie in a shell."""
    n = box[0][1]
    nx, ny, nz = (each.astype(np.int64) for each in wavenumbers(n, box))
    room = (shell_count(n) + 1) ** 2 - ny[:, None] ** 2 - nz**2
    return lambda plane: nx[plane] ** 2 < room


def _packed(modes: np.ndarray, box: Box) -> list[np.ndarray]:
    chosen = _in_shells(box)
    return threads.each(lambda plane: modes[plane][chosen(plane)], len(modes))


def _unpacked(planes: list[np.ndarray], box: Box) -> np.ndarray:
    modes, chosen = threads.zeros(shape_of(box), np.complex64), _in_shells(box)
    threads.each(lambda plane: modes[plane].__setitem__(chosen(plane), planes[plane]), len(modes))
    return modes


def shell_averages(
    n: int, box_size: float, functions: Mapping[str, Factor], power_of_mu: int = 0
) -> dict[str, np.ndarray]:
    """`modes` in each shell, k and −k counted apart; their mean `k`; and each function's mean.

    The functions are first multiplied by an even power of μ = k_z/k.
    """
    ways = _ways(shell_count(n), 0)
    length = np.sqrt(np.arange(1, len(ways) + 1))
    weights = _ways(shell_count(n), power_of_mu) / length**power_of_mu if power_of_mu else ways
    shell, k = length.astype(int) - 1, 2 * np.pi / box_size * length
    modes = np.bincount(shell, ways)
    terms = {"k": ways * k} | {name: weights * function(k) for name, function in functions.items()}
    means = {name: np.bincount(shell, each) / modes for name, each in terms.items()}
    return means | {"modes": modes.astype(np.int64)}


@lru_cache(maxsize=8)
def _ways(shells: int, power: int) -> np.ndarray:
    """For each |n|² from 1 to the last shell's end, the sum of n_z^power over its wavevectors."""
    top = (shells + 1) ** 2 - 1
    # The number of ways to write |n|² as a sum of three squares, one square at a time.
    ways = np.zeros(top + 1)
    ways[0] = 1
    for exponent in 0, 0, power:
        before, ways = ways, ways * (exponent == 0)
        for root in range(1, isqrt(top) + 1):
            ways[root**2 :] += 2.0 * root**exponent * before[: len(ways) - root**2]
    return ways[1:]


def _shell_sums(
    a: np.ndarray, b: np.ndarray, box: Box, volume: float, is_multipoles: bool
) -> np.ndarray:
    n = a.shape[0]
    sums = np.zeros((n, 3 if is_multipoles else 1, shell_count(n) + 1))
    threads.over(n, _accumulate, sums, a, b, *wavenumbers(n, box))
    total = volume * sums.sum(axis=0)[:, 1:]
    return total if is_multipoles else total[0]


@kernel
def _accumulate(
    start: int,
    stop: int,
    sums: np.ndarray,
    a: np.ndarray,
    b: np.ndarray,
    nx: np.ndarray,
    ny: np.ndarray,
    nz: np.ndarray,
) -> None:
    for i in range(start, stop):
        for j in range(len(ny)):
            for k in range(len(nz)):
                square = nx[i] ** 2 + ny[j] ** 2 + nz[k] ** 2
                shell = int(np.sqrt(square + 0.5))
                if shell >= sums.shape[2]:
                    break
                p, q = np.complex128(a[i, j, k]), np.complex128(b[i, j, k])
                # Outside the plane kz = 0, a mode stands for its conjugate too.
                power = (2 if nz[k] else 1) * (p.real * q.real + p.imag * q.imag)
                sums[i, 0, shell] += power
                if sums.shape[1] > 1:
                    mu2 = nz[k] ** 2 / max(square, 1)
                    sums[i, 1, shell] += 5 / 2 * (3 * mu2 - 1) * power
                    sums[i, 2, shell] += 9 / 8 * ((35 * mu2 - 30) * mu2 + 3) * power

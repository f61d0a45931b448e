"""Power spectra in shells one fundamental frequency wide.

Shell m holds the modes whose integer wavevector's length is at least m and below m + 1, for
every m whose shell lies wholly below the Nyquist frequency.
"""

from collections.abc import Mapping
from math import isqrt

import numpy as np

from dasknu.parallel.chunks.blocks import Blocks, PerChunk, blocks_of, map_chunks
from dasknu.parallel.chunks.layout import Box, wavenumbers
from dasknu.parallel.fourier.modes import Factor, Modes
from dasknu.parallel.kernels import threads
from dasknu.parallel.kernels.jit import kernel


def shell_count(n: int) -> int:
    """The shells that an n³ grid holds."""
    return (n - 1) // 2


def cross_power(first: Modes, second: Modes) -> Blocks:
    """Each chunk's sum of P (in (Mpc/h)³) over the modes of each shell that both fields hold."""
    n = min(first.n, second.n)
    a = first.on(n).evaluate()
    b = a if second is first else second.on(n).evaluate()
    boxes = PerChunk(blocks_of(a).layout.fourier(n))
    return map_chunks("spectrum", _shell_sums, a, b, boxes, first.box_size**3)


def shell_averages(
    n: int, box_size: float, functions: Mapping[str, Factor]
) -> dict[str, np.ndarray]:
    """`modes` in each shell, k and −k counted apart; their mean `k`; and each function's mean."""
    top = (shell_count(n) + 1) ** 2 - 1
    # The number of ways to write |n|² as a sum of three squares, one square at a time.
    ways = np.zeros(top + 1)
    ways[0] = 1
    for _ in range(3):
        before = ways.copy()
        for root in range(1, isqrt(top) + 1):
            ways[root**2 :] += 2 * before[: len(ways) - root**2]
    length = np.sqrt(np.arange(1, top + 1))
    shell, k = length.astype(int) - 1, 2 * np.pi / box_size * length
    modes = np.bincount(shell, ways[1:])
    values = {"k": k} | {name: function(k) for name, function in functions.items()}
    means = {name: np.bincount(shell, ways[1:] * each) / modes for name, each in values.items()}
    return means | {"modes": modes.astype(np.int64)}


def _shell_sums(a: np.ndarray, b: np.ndarray, box: Box, volume: float) -> np.ndarray:
    n = a.shape[0]
    sums = np.zeros((n, shell_count(n) + 1))
    threads.over(n, _accumulate, sums, a, b, *wavenumbers(n, box))
    return volume * sums.sum(axis=0)[1:]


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
                shell = int(np.sqrt(nx[i] ** 2 + ny[j] ** 2 + nz[k] ** 2 + 0.5))
                if shell >= sums.shape[1]:
                    break
                p, q = np.complex128(a[i, j, k]), np.complex128(b[i, j, k])
                # Outside the plane kz = 0, a mode stands for its conjugate too.
                sums[i, shell] += (2 if nz[k] else 1) * (p.real * q.real + p.imag * q.imag)

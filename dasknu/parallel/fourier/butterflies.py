"""Several complex FFTs at once, one in each lane of a vector.

A sequence lies in a flat buffer as `ELEMENT` numbers per element: its real lanes, then its
imaginary ones. The passes are Stockham's, which need no reordering, with radices 4, 2, 3 and 5.
"""

from functools import lru_cache
from threading import get_ident
from typing import Any, NamedTuple

import numpy as np

from dasknu.parallel.kernels.jit import inline, kernel
from dasknu.parallel.kernels.simd import NATIVE, aligned_zeros, load, store

LANES = NATIVE
ELEMENT = 2 * LANES
LINE = 16
"""The numbers in a cache line."""


class Recipe(NamedTuple):
    radices: np.ndarray
    cos: np.ndarray
    sin: np.ndarray
    """Of sign × 2πk/n, for k below n."""
    sign: np.float32
    """Of the exponent: −1 is forward."""


def radices_of(n: int) -> list[int] | None:
    """None if n has a prime factor above 5."""
    radices = []
    for radix in 4, 2, 3, 5:
        while n % radix == 0:
            radices.append(radix)
            n //= radix
    return radices if n == 1 else None


@lru_cache(maxsize=64)
def recipe_for(n: int, is_forward: bool) -> Recipe:
    sign = -1 if is_forward else 1
    angles = sign * 2 * np.pi * np.arange(n) / n
    cos, sin = np.cos(angles).astype(np.float32), np.sin(angles).astype(np.float32)
    return Recipe(np.array(radices_of(n)), cos, sin, np.float32(sign))


def buffers_for(n: int) -> np.ndarray:
    """The calling thread's two buffers of n + 1 elements, aligned to cache lines."""
    return _buffers(n, get_ident())


@lru_cache(maxsize=1024)
def _buffers(n: int, _thread: int) -> np.ndarray:
    return aligned_zeros(2 * (n + 1) * ELEMENT).reshape(2, -1)


@inline
def get(buffer: np.ndarray, index: int) -> Any:
    return load(buffer, index * ELEMENT, LANES), load(buffer, index * ELEMENT + LANES, LANES)


@inline
def put(buffer: np.ndarray, index: int, z: Any) -> None:
    store(buffer, index * ELEMENT, z[0])
    store(buffer, index * ELEMENT + LANES, z[1])


@inline
def times(z: Any, w: Any) -> Any:
    return z[0] * w[0] - z[1] * w[1], z[0] * w[1] + z[1] * w[0]


@inline
def plus(a: Any, b: Any, factor: Any) -> Any:
    """a + factor × b."""
    return a[0] + factor * b[0], a[1] + factor * b[1]


@inline
def plus_i(a: Any, b: Any, factor: Any) -> Any:
    """a + i × factor × b."""
    return a[0] - factor * b[1], a[1] + factor * b[0]


@kernel
def transform(buffers: np.ndarray, recipe: Recipe) -> int:
    """Transform the sequence in `buffers[0]`, and return which buffer holds the result."""
    radices, cos, sin, sign = recipe
    n, done, side = len(cos), 1, 0
    for radix in radices:
        x, y, m = buffers[side], buffers[1 - side], n // (done * radix)
        gap = done * m
        for k in range(done):
            t, first, out = k * m, k * radix * m, k * m
            w1 = cos[t], sin[t]
            if radix == 2:
                for i in range(m):
                    a, b = get(x, first + i), times(get(x, first + m + i), w1)
                    put(y, out + i, plus(a, b, 1))
                    put(y, out + gap + i, plus(a, b, -1))
                continue
            w2 = cos[2 * t], sin[2 * t]
            if radix == 3:
                for i in range(m):
                    _three(y, out + i, gap, x, first + i, m, w1, w2, sign)
            elif radix == 4:
                w3 = cos[3 * t], sin[3 * t]
                for i in range(m):
                    _four(y, out + i, gap, x, first + i, m, (w1, w2, w3), sign)
            else:
                w3, w4 = (cos[3 * t], sin[3 * t]), (cos[4 * t], sin[4 * t])
                for i in range(m):
                    _five(y, out + i, gap, x, first + i, m, (w1, w2, w3, w4), sign)
        done, side = done * radix, 1 - side
    return side


@inline
def _three(
    y: Any, out: int, gap: int, x: Any, at: int, m: int, w1: Any, w2: Any, sign: Any
) -> None:
    a, b, c = get(x, at), times(get(x, at + m), w1), times(get(x, at + 2 * m), w2)
    total, difference, height = plus(b, c, 1), plus(b, c, -1), sign * np.float32(0.75**0.5)
    put(y, out, plus(a, total, 1))
    put(y, out + gap, plus_i(plus(a, total, -0.5), difference, height))
    put(y, out + 2 * gap, plus_i(plus(a, total, -0.5), difference, -height))


@inline
def _four(y: Any, out: int, gap: int, x: Any, at: int, m: int, w: Any, sign: Any) -> None:
    a, b = get(x, at), times(get(x, at + m), w[0])
    c, d = times(get(x, at + 2 * m), w[1]), times(get(x, at + 3 * m), w[2])
    even, odd, lean, turn = plus(a, c, 1), plus(b, d, 1), plus(a, c, -1), plus(b, d, -1)
    put(y, out, plus(even, odd, 1))
    put(y, out + gap, plus_i(lean, turn, sign))
    put(y, out + 2 * gap, plus(even, odd, -1))
    put(y, out + 3 * gap, plus_i(lean, turn, -sign))


_C1, _C2 = np.cos([0.4 * np.pi, 0.8 * np.pi], dtype=np.float64).astype(np.float32)
_S1, _S2 = np.sin([0.4 * np.pi, 0.8 * np.pi], dtype=np.float64).astype(np.float32)


@inline
def _five(y: Any, out: int, gap: int, x: Any, at: int, m: int, w: Any, sign: Any) -> None:
    a, b, c = get(x, at), times(get(x, at + m), w[0]), times(get(x, at + 2 * m), w[1])
    d, e = times(get(x, at + 3 * m), w[2]), times(get(x, at + 4 * m), w[3])
    sum1, sum2, less1, less2 = plus(b, e, 1), plus(c, d, 1), plus(b, e, -1), plus(c, d, -1)
    put(y, out, plus(plus(a, sum1, 1), sum2, 1))
    middle, arm = plus(plus(a, sum1, _C1), sum2, _C2), plus(less1, less2, _S2 / _S1)
    put(y, out + gap, plus_i(middle, arm, sign * _S1))
    put(y, out + 4 * gap, plus_i(middle, arm, -sign * _S1))
    middle, arm = plus(plus(a, sum1, _C2), sum2, _C1), plus(less1, less2, -_S1 / _S2)
    put(y, out + 2 * gap, plus_i(middle, arm, sign * _S2))
    put(y, out + 3 * gap, plus_i(middle, arm, -sign * _S2))

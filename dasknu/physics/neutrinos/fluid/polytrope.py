"""(D^γ − 1)/γ on a grid, in a form that keeps the digits of a small δ.

NumPy's `log1p` and `expm1` take one cell at a time on most processors, and would cost as much as
the fluid's whole step. These series vectorise, and are as exact.
"""

from math import log
from typing import Any

import numpy as np

from dasknu.parallel.kernels import margins, threads
from dasknu.parallel.kernels.jit import inline, kernel

_F = np.float32
_LOG_2 = _F(log(2))
_ROOT_HALF = int(_F(0.5**0.5).view(np.int32))


def polytrope(delta: np.ndarray, index: float) -> np.ndarray:
    """It has no meaning where D ≤ 0, which the step that made such a cell reports."""
    out = margins.grid(delta.shape)
    threads.over(delta.size, _fill, out.reshape(-1), delta.reshape(-1), _F(index))
    return out


@inline
def _log1p(x: Any) -> Any:
    """With 1 + x = 2^e (1 + f), and f between √½ − 1 and √2 − 1."""
    bits = _F(_F(1) + x).view(np.int32)
    e = np.int32(np.int32(bits - _ROOT_HALF) >> 23)
    f = np.int32(bits - (e << 23)).view(np.float32) - _F(1) if e else x
    s = f / (_F(2) + f)
    t = s * s
    return (
        s * (_F(2) + t * (_F(2 / 3) + t * (_F(2 / 5) + t * (_F(2 / 7) + t * _F(2 / 9)))))
        + _F(e) * _LOG_2
    )


@inline
def _expm1(y: Any) -> Any:
    e = np.rint(y * _F(1 / log(2)))
    r = y - e * _LOG_2
    tail = _F(1 / 24) + r * (_F(1 / 120) + r * (_F(1 / 720) + r * _F(1 / 5040)))
    near = r + r * r * (_F(1 / 2) + r * (_F(1 / 6) + r * tail))
    scale = np.int32((np.int32(e) + np.int32(127)) << 23).view(np.float32)
    return scale * (near + _F(1)) - _F(1) if e else near


@kernel
def _fill(start: int, stop: int, out: np.ndarray, delta: np.ndarray, index: float) -> None:
    out, delta = out[start:stop], delta[start:stop]
    # Apart, since the processor overlaps the iterations of a short loop better.
    for first in range(0, len(out), 2048):
        new, old = out[first : first + 2048], delta[first : first + 2048]
        for p in range(len(new)):
            new[p] = index * _log1p(old[p])
        for p in range(len(new)):
            new[p] = _expm1(new[p]) / index

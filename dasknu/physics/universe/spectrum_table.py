"""A linear power spectrum that the user gives as a table."""

from dataclasses import dataclass, field

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator

_RINGING = 0.02
"""In ln P. A spline that strays further from the monotonic interpolant is ringing at an edge."""

_LEAST = 1e-30
"""Over the table's greatest P. It stands in for zero, which has no logarithm."""


@dataclass(frozen=True)
class SpectrumTable:
    """The linear P_cb today, `P` in (Mpc/h)³, at ascending `k` in h/Mpc."""

    k: tuple[float, ...] = field(repr=False)
    P: tuple[float, ...] = field(repr=False)
    checksum: str = field(default="", compare=False)
    """Of its file."""
    cautions: tuple[str, ...] = field(default=(), compare=False)
    """What the user should know of that file's header."""

    def __call__(self, k: np.ndarray) -> np.ndarray:
        """P at wavenumbers within the table, by a cubic spline in ln k and ln P."""
        nodes, values = np.log(self.k), np.log(np.maximum(self.P, _LEAST * max(self.P)))
        smooth, monotonic = (kind(nodes, values) for kind in (CubicSpline, PchipInterpolator))
        middles = (nodes[1:] + nodes[:-1]) / 2
        rings = np.abs(smooth(middles) - monotonic(middles)).max() > _RINGING
        return np.exp((monotonic if rings else smooth)(np.log(k)))

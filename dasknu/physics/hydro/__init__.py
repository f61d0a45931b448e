"""Kernels that advance a fluid on a periodic array. They know nothing of Dask or cosmology.

A fluid is four float32 arrays: the density contrast δ = D − 1, and the three components of the
current J.
"""

import numpy as np

Fluid = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]

LEAST_DENSITY = np.float32(0.005)
"""Velocities are found with at least this D, so that an empty cell has a finite one."""


def empty_like(fluid: Fluid) -> Fluid:
    delta = fluid[0]
    return np.empty_like(delta), np.empty_like(delta), np.empty_like(delta), np.empty_like(delta)

"""Linear theory from CLASS. Importing this package imports neither Dask nor CLASS."""

from dasknu.physics.linear.backgrounds import compute_background
from dasknu.physics.linear.compute import (
    LinearRequest,
    compute_linear,
    load_linear,
)
from dasknu.physics.linear.precision import Precision
from dasknu.physics.linear.theory import LinearTheory

__all__ = [
    "LinearRequest",
    "LinearTheory",
    "Precision",
    "compute_background",
    "compute_linear",
    "load_linear",
]

"""One file of a snapshot, whatever its format."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

TYPES = 6


class Malformed(Exception):
    """What is wrong with a file. The reader adds the file's name."""


@dataclass(frozen=True)
class Piece:
    """Its header, in the file's own units. Opening it has checked that all its data is there."""

    path: Path
    counts: tuple[int, ...]
    """In this file, by type."""
    totals: tuple[int, ...]
    masses: tuple[float, ...]
    """By type; 0 where each particle has its own."""
    a: float
    box_size: float
    Omega_m: float
    h: float
    files: int
    id_bytes: int
    units: dict[str, float] = field(default_factory=dict)
    """Whichever of `length` (cm), `mass` (g) and `velocity` (cm/s) the file states."""

    def read(self, block: str, kind: int, start: int, stop: int) -> np.ndarray:
        """Rows of one type's `Coordinates`, `Velocities`, `ParticleIDs` or `Masses`."""
        raise NotImplementedError

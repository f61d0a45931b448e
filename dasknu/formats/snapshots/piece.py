"""One file of a snapshot, whatever its format."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

TYPES = 7
"""GADGET's six, and SWIFT's neutrinos."""

BLOCKS = "Coordinates", "Velocities", "ParticleIDs", "Masses"


class Malformed(Exception):
    """What is wrong with a file. The reader adds the file's name."""


@dataclass(frozen=True)
class Universe:
    """What a header states of it. Where it does not, `w0` is None and the others are 0."""

    Omega_m: float = 0.0
    """With the massive neutrinos."""
    Omega_dark_energy: float = 0.0
    Omega_nu: float = 0.0
    w0: float | None = None
    wa: float = 0.0
    hubble: float = 0.0
    """H(z)/H0."""


@dataclass(frozen=True)
class Piece:
    """Its header, in the file's own units. Opening it has checked that all its data is there."""

    path: Path
    counts: tuple[int, ...]
    """In this file, by type."""
    totals: tuple[int, ...]
    masses: tuple[float, ...]
    """By type; 0 where each particle has its own."""
    a: float | None
    """SWIFT's initial conditions need not state it."""
    box_size: float
    h: float
    """0 if the file does not state it."""
    files: int
    id_bytes: int
    missing: frozenset[str]
    """Whichever of `Velocities` and `ParticleIDs` some of its particles lack."""
    units: dict[str, float] = field(default_factory=dict)
    """Whichever of `length` (cm), `mass` (g) and `velocity` (cm/s) the file states."""
    is_swift: bool = False
    """Then lengths and masses hold no h, and velocities no √a."""
    universe: Universe = Universe()
    unplaced: frozenset[int] = frozenset()
    """The types that the header counts, but that have no positions. `counts` leaves them out."""

    def read(self, block: str, kind: int, start: int, stop: int) -> np.ndarray:
        """Rows of one type, from one of the `BLOCKS`."""
        raise NotImplementedError

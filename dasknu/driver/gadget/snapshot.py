"""A whole snapshot, in one file or several, in dasknu's units."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd

from dasknu.driver.gadget import KILOPARSEC_CM, KM_CM, MASS_UNIT, MASS_UNIT_G
from dasknu.driver.gadget.binary import open_binary
from dasknu.driver.gadget.piece import TYPES, Malformed, Piece
from dasknu.errors import InputError
from dasknu.parallel.blocks import PerChunk, map_chunks
from dasknu.parallel.layout import Layout
from dasknu.parallel.particles import fixed_point, frame_of, migrate
from dasknu.parallel.threads import split
from dasknu.physics.matter import MOMENTUM, POSITION, empty_frame
from dasknu.physics.units import CRITICAL_DENSITY, LIGHT_SPEED

_ROWS = 2**20
"""Read at a time."""


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"There is no file {path}.") from None
    except (Malformed, OSError, KeyError, TypeError, ValueError, IndexError, RuntimeError) as error:
        raise InputError(f"Cannot read {path} as a GADGET snapshot: {error}.") from None


@dataclass(frozen=True)
class Snapshot:
    pieces: list[Piece]
    box_size: float
    """Mpc/h."""
    masses: tuple[float, float, float]
    """The least, the greatest and the total, in M☉/h."""

    @property
    def header(self) -> Piece:
        return self.pieces[0]

    @property
    def count(self) -> int:
        return sum(sum(piece.counts) for piece in self.pieces)

    def particles(self, n: int, layout: Layout, weighted: bool = False) -> dd.DataFrame:
        """Binned to an n³ mesh, with matter's columns and, if `weighted`, mass over its mean."""
        meta = empty_frame(2**33 if any(p.id_bytes > 4 for p in self.pieces) else self.count)
        meta = meta.assign(weight=meta["px"]) if weighted else meta
        spans = PerChunk(split(self.count, layout.count))
        chunks = map_chunks("read", self._frame, spans, meta, layout=layout)
        return migrate(chunks.frame(meta), n, anywhere=True)

    def _frame(self, span: tuple[int, int], meta: pd.DataFrame) -> pd.DataFrame:
        columns = {name: np.empty(span[1] - span[0], c.dtype) for name, c in meta.items()}
        header, at = self.header, 0
        # GADGET stores the peculiar velocity over √a.
        speed = header.a**1.5 * header.units.get("velocity", KM_CM) / KM_CM / LIGHT_SPEED
        for piece, kind, start, stop in _runs(self.pieces, *span):
            rows, at = slice(at, at + stop - start), at + stop - start
            with _reading(piece.path):
                x, v = (
                    piece.read(name, kind, start, stop) for name in ("Coordinates", "Velocities")
                )
                if not (np.isfinite(x).all() and np.isfinite(v).all()):
                    raise Malformed("it holds a position or velocity that is not finite")
                for axis in range(3):
                    columns[POSITION[axis]][rows] = fixed_point(x[:, axis], header.box_size)
                    columns[MOMENTUM[axis]][rows] = v[:, axis] * speed
                columns["id"][rows] = piece.read("ParticleIDs", kind, start, stop)
            if "weight" in columns:
                columns["weight"][rows] = (
                    _masses(piece, kind, start, stop) * self.count / self.masses[2]
                )
        return frame_of(columns)


def _runs(pieces: list[Piece], first: int, last: int) -> Iterator[tuple[Piece, int, int, int]]:
    """The snapshot's rows from `first` to `last`, as a file, a type, and rows of that type."""
    for piece in pieces:
        for kind, count in enumerate(piece.counts):
            for start in range(max(first, 0), min(last, count), _ROWS):
                yield piece, kind, start, min(start + _ROWS, last, count)
            first, last = first - count, last - count


def _masses(piece: Piece, kind: int, start: int, stop: int) -> np.ndarray:
    """M☉/h."""
    unit = MASS_UNIT * piece.units.get("mass", MASS_UNIT_G) / MASS_UNIT_G
    with _reading(piece.path):
        given = piece.masses[kind] or piece.read("Masses", kind, start, stop)
        masses = np.broadcast_to(unit * np.asarray(given, np.float64), stop - start)
        if not 0 < masses.min() <= masses.max() < 1e30:
            raise Malformed("it holds a mass that is not positive and finite")
    return masses


def _open(path: Path) -> Piece:
    # Here, so that runs that read no snapshot do without HDF5's library.
    import h5py

    from dasknu.driver.gadget.hdf5 import open_hdf5

    with _reading(path):
        piece = open_hdf5(path) if h5py.is_hdf5(path) else open_binary(path)
        numbers = piece.a, piece.box_size, *piece.units.values()
        if not all(1e-30 < each < 1e60 for each in numbers) or piece.a > 10:
            raise Malformed("its time, box size or units are not those of a cosmological box")
    return piece


def _pieces(path: Path) -> list[Piece]:
    """All files, given any one of them, or their name without the number."""
    numbered = (
        path.with_name(name)
        for name in (
            f"{path.name}.0",
            f"{path.name}.0.hdf5",
            f"{path.stem}.0{path.suffix}",
            f"{path.name}.hdf5",
        )
    )
    first = _open(path if path.exists() else next(filter(Path.exists, numbered), path))
    pieces = [first]
    if first.files > 1:
        if not (name := re.fullmatch(r"(.*\.)\d+(\.\w+)?", first.path.name)):
            raise InputError(f"{path} is one of {first.files} files, but its name has no number.")
        pieces = [_open(path.with_name(f"{name[1]}{i}{name[2] or ''}")) for i in range(first.files)]
    found = [sum(piece.counts[kind] for piece in pieces) for kind in range(TYPES)]
    for piece in pieces:
        if (piece.a, piece.box_size) != (first.a, first.box_size):
            raise InputError(f"{piece.path} and {first.path} are not of one snapshot.")
        # Some codes leave the totals' high words unset, or use them for other things.
        if not any(found) or any((n - t) % 2**32 for n, t in zip(found, piece.totals, strict=True)):
            raise InputError(
                f"{path} holds {found} particles by type; the header of {piece.path.name} says "
                f"{list(piece.totals)}."
            )
    return pieces


def open_snapshot(path: str | Path) -> Snapshot:
    """Raises `InputError` unless every file is there and whole."""
    pieces = _pieces(Path(path).expanduser().absolute())
    header, least, greatest, total = pieces[0], math.inf, 0.0, 0.0
    for run in _runs(pieces, 0, sum(sum(piece.counts) for piece in pieces)):
        masses = _masses(*run)
        least, greatest = min(least, masses.min()), max(greatest, masses.max())
        total += masses.sum()
    if "length" in header.units:
        unit = header.units["length"] / KILOPARSEC_CM / 1000
    else:
        # The mass tells kpc/h from Mpc/h, which change the density a billionfold.
        omega = total / CRITICAL_DENSITY / header.box_size**3
        if not (units := [each for each in (1.0, 1e-3) if 1e-4 < omega / each**3 < 10]):
            raise InputError(
                f"{path} states no units, and its mass fits neither kpc/h nor Mpc/h with 1e10 M☉/h."
            )
        (unit,) = units
    return Snapshot(pieces, header.box_size * unit, (float(least), float(greatest), float(total)))

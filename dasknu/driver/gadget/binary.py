"""GADGET-2's binary files: Fortran records in a fixed order (format 1) or with names (format 2)."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

import numpy as np

from dasknu.driver.gadget.piece import BLOCKS, Malformed, Piece

_HEADER = "6I6d2d2i6I2i4d2i6I"
_NAMES = {
    "HEAD": "Header",
    "POS": "Coordinates",
    "VEL": "Velocities",
    "ID": "ParticleIDs",
    "MASS": "Masses",
}


@dataclass(frozen=True)
class BinaryPiece(Piece):
    blocks: dict[str, tuple[int, str]] = field(default_factory=dict)
    """The offset and NumPy type of each block's data."""

    def read(self, block: str, kind: int, start: int, stop: int) -> np.ndarray:
        (offset, dtype), width = self.blocks[block], _width(block)
        first = sum(_rows(block, self.counts, self.masses)[:kind]) + start
        offset += first * width * np.dtype(dtype).itemsize
        values = np.fromfile(self.path, dtype, (stop - start) * width, offset=offset)
        if len(values) < (stop - start) * width:
            raise Malformed(f"it ends inside {block}")
        return values.reshape(-1, 3) if width == 3 else values


def _width(block: str) -> int:
    return 3 if block in ("Coordinates", "Velocities") else 1


def _rows(block: str, counts: tuple[int, ...], masses: tuple[float, ...]) -> list[int]:
    """By type. Only the types with no mass in the header are in the block of masses."""
    return [
        0 if block == "Masses" and m else count for count, m in zip(counts, masses, strict=True)
    ]


def _records(file: BinaryIO, order: str, length: int) -> Iterator[tuple[int, int]]:
    """The offset and size of every record's data, to the end of the file."""
    at = 0
    while at < length:
        file.seek(at)
        marker = file.read(4)
        size = struct.unpack(f"{order}I", marker.ljust(4))[0]
        # A marker holds only the low 32 bits of a size.
        while at + size + 8 <= length:
            file.seek(at + 4 + size)
            if file.read(4) == marker:
                break
            size += 2**32
        else:
            raise Malformed(f"it is truncated or damaged, in the record at byte {at}")
        yield at + 4, size
        at += size + 8


def open_binary(path: Path) -> BinaryPiece:
    with path.open("rb") as file:
        first = file.read(4).ljust(4)
        orders = [each for each in "<>" if struct.unpack(f"{each}I", first)[0] in (8, 256)]
        if not orders:
            raise Malformed("it is neither HDF5 nor a GADGET-2 binary")
        order = orders[0]
        records = list(_records(file, order, path.stat().st_size))
        if records[0][1] == 256:
            found = dict(zip(_NAMES.values(), records, strict=False))
        elif len(records) % 2:
            raise Malformed("it is truncated after the name of a block")
        else:
            found = {}
            for (at, _), record in zip(records[::2], records[1::2], strict=True):
                file.seek(at)
                found[_NAMES.get(file.read(4).decode("latin-1").strip(), "")] = record
        if found.get("Header", (0, 0))[1] != 256:
            raise Malformed("it has no header")
        file.seek(found["Header"][0])
        values = struct.unpack(order + _HEADER, file.read(struct.calcsize(order + _HEADER)))

    counts, masses = (*values[:6], 0), (*values[6:12], 0.0)
    words = zip(values[16:22], values[30:], strict=True)
    totals = (*(low + (high << 32) for low, high in words), 0)
    blocks: dict[str, tuple[int, str]] = {}
    missing = set()
    for block in BLOCKS:
        if numbers := sum(_rows(block, counts, masses)) * _width(block):
            if block not in found and block in ("Velocities", "ParticleIDs"):
                missing.add(block)
                continue
            if block not in found:
                raise Malformed(f"it is truncated, or was written without {block}")
            at, size = found[block]
            if size not in (4 * numbers, 8 * numbers):
                raise Malformed(f"its {block} do not match the header's count of particles")
            blocks[block] = at, f"{order}{'u' if block == 'ParticleIDs' else 'f'}{size // numbers}"
    files, (box_size, matter, vacuum, h) = values[23], values[24:28]
    id_bytes = np.dtype(blocks["ParticleIDs"][1]).itemsize if "ParticleIDs" in blocks else 4
    header = counts, totals, masses, values[12], box_size, h, files, id_bytes, frozenset(missing)
    return BinaryPiece(path, *header, Omega_m=matter, Omega_Lambda=vacuum, blocks=blocks)

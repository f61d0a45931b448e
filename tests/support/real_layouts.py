"""Made-up particles in files that are laid out as two real ones of other codes are."""

import struct
from typing import NamedTuple

import h5py
import numpy as np

GAS, DARK, STARS = 0, 1, 4
GAS_BLOCKS = "U", "RHO", "NHP", "NHEP", "NHEQ", "NH", "NHE", "HSML", "SFR"
GADGET_2_HEADER = struct.Struct("<6I8d2i6I2i4d2i6I16i")


class Particles(NamedTuple):
    """In the file's units."""

    x: np.ndarray
    v: np.ndarray
    ids: np.ndarray
    masses: np.ndarray
    kinds: np.ndarray

    def at(self, rows):
        return Particles(*(column[rows] for column in self))


def write_gadget_2_with_gas(stem, pieces, *, box, a, Omega_m, h):
    """A file of format 2 for each of `pieces`, whose rows are in the order of their types.

    Only dark matter has its mass in the header. Returns the paths.
    """
    kinds, masses = (np.concatenate([getattr(p, n) for p in pieces]) for n in ("kinds", "masses"))
    table, totals = [0, masses[kinds == DARK][0], 0, 0, 0, 0], np.bincount(kinds, minlength=6)
    paths = [stem.with_name(f"{stem.name}.{index}") for index in range(len(pieces))]
    for path, piece in zip(paths, pieces, strict=True):
        counts = np.bincount(piece.kinds, minlength=6)
        # The first file has stray bytes in the totals' high words, and in the padding.
        high_words, padding = [0] * 6, [0] * 16
        if path == paths[0]:
            high_words[2], padding[6:] = 99, range(-5, 5)
        fields = *counts, *table, a, 1 / a - 1, 1, 1, *totals, 1, len(pieces)
        fields += box, Omega_m, 1 - Omega_m, h, 0, 0, *high_words, *padding
        blocks = {
            "HEAD": GADGET_2_HEADER.pack(*fields),
            "POS": piece.x.astype("<f4").tobytes(),
            "VEL": piece.v.astype("<f4").tobytes(),
            "ID": piece.ids.astype("<u4").tobytes(),
            "MASS": piece.masses[piece.kinds != DARK].astype("<f4").tobytes(),
        }
        for value, name in enumerate(GAS_BLOCKS, start=1):
            blocks[name] = np.full(counts[GAS], value, "<f4").tobytes()
        with path.open("wb") as file:
            for name, data in blocks.items():
                size = struct.pack("<I", len(data))
                file.write(struct.pack("<I4sII", 8, name.ljust(4).encode(), len(data) + 8, 8))
                file.write(size + data + size)
    return paths


def write_monofonic(path, x, v, *, box, a, mass, Omega_m, h):
    """Initial conditions in Mpc/h, with no stated units and arrays for the header's scalars."""
    counts = np.array([0, len(x), 0, 0, 0, 0], "u8")
    floats = {"BoxSize": box, "HubbleParam": h, "Omega0": Omega_m, "OmegaLambda": 1 - Omega_m}
    floats |= {"Redshift": 1 / a - 1, "Time": a}
    flags = "Cooling", "Entropy_ICs", "Feedback", "Metals", "Sfr", "StellarAge"
    integers = {f"Flag_{name}": 0 for name in flags} | {"NumFilesPerSnapshot": 1}
    numbers = "Baryons", "Baryons Relative Velocity", "Grid Resolution", "LPT Order"
    numbers += "Mode Fixing", "Mode inversion"
    texts = "Code", "Convolutions", "Cosmology Parameter Set", "Git Branch", "Git Revision"
    texts += "Git Tag", "PLT", "Particle Load", "Precision", "Random Generator", "Transfer Function"
    with h5py.File(path, "w") as file:
        header = file.create_group("Header").attrs
        header.update({name: np.array([value], "f8") for name, value in floats.items()})
        header.update({name: np.array([value], "i4") for name, value in integers.items()})
        header.update(NumPart_ThisFile=counts, NumPart_Total=counts)
        header["MassTable"] = np.array([0, mass, 0, 0, 0, 0], "f8")
        parameters = file.create_group("ICs_parameters").attrs
        parameters.update(dict.fromkeys(numbers, np.int32(0)))
        parameters.update(dict.fromkeys(texts, np.bytes_("made up")))
        file["PartType1/Coordinates"], file["PartType1/Velocities"] = x.astype("f4"), v.astype("f4")
        file["PartType1/ParticleIDs"] = np.arange(len(x), dtype="u4")
    return path


def binary_layout(path):
    """Of a format-2 file: which header fields are set, and each block's types and row's bytes."""
    data, at, blocks = path.read_bytes(), 0, []
    header = GADGET_2_HEADER.unpack_from(data, 20)
    counts = np.array(header[:6])
    assert counts[STARS] < counts[GAS] / 4, "Otherwise the size of a block could fit other types."
    while at < len(data):
        before, name, next_block, after, size = struct.unpack_from("<I4sIII", data, at)
        (end,) = struct.unpack_from("<I", data, at + 20 + size)
        shapes = [
            (kinds, width)
            for kinds in ([GAS], [GAS, STARS], [GAS, DARK, STARS])
            for width in (4, 12)
            if counts[kinds].sum() * width == size
        ]
        shape = size if name == b"HEAD" else shapes
        assert shape
        blocks.append((name, before, after, next_block - size, end - size, shape))
        at += size + 24
    return [bool(each) for each in header[:36]], any(header[36:]), blocks


def hdf5_layout(path):
    """The shape and type of every attribute and dataset, but for counts of rows and of letters."""
    found = {}

    def note(name, node):
        for key in node.attrs:
            value = node.attrs.get_id(key)
            found[name, key] = value.shape, "S" if value.dtype.kind == "S" else value.dtype.str
        is_data = isinstance(node, h5py.Dataset)
        found[name] = (node.shape[1:], node.dtype.str, node.chunks) if is_data else "group"

    with h5py.File(path) as file:
        note("/", file)
        file.visititems(note)
    return found

"""GADGET files as other codes write them, and the real ones beside the project."""

import struct
from pathlib import Path

import h5py
import numpy as np
import pytest

REAL = Path(__file__).parents[2] / "shared" / "data"


def real_file(name):
    if not (REAL / name).exists():
        pytest.skip(f"the real files of other codes are not at {REAL}")
    return REAL / name


def write_snapshot(stem, x, v, ids, *, box, a, mass, style="hdf5", files=1, h=0.7, double=False):
    """Type-1 particles in GADGET's units. `style` is hdf5, or a byte order and a format, as "<1".

    `mass` is one number, or one for each particle. Returns the paths.
    """
    paths, floats, own = [], "f8" if double else "f4", np.ndim(mass) > 0
    table, totals = [0, 0 if own else mass, 0, 0, 0, 0], [0, len(x), 0, 0, 0, 0]
    for index, rows in enumerate(np.array_split(np.arange(len(x)), files)):
        number, suffix = f".{index}" * (files > 1), ".hdf5" * (style == "hdf5")
        paths.append(path := Path(f"{stem}{number}{suffix}"))
        counts = [0, len(rows), 0, 0, 0, 0]
        blocks = [
            ("POS ", "Coordinates", x[rows].astype(floats)),
            ("VEL ", "Velocities", v[rows].astype(floats)),
            ("ID  ", "ParticleIDs", ids[rows]),
        ] + ([("MASS", "Masses", mass[rows].astype(floats))] if own else [])
        if style == "hdf5":
            with h5py.File(path, "w") as file:
                header = file.create_group("Header").attrs
                header.update(NumPart_ThisFile=counts, NumPart_Total=totals, MassTable=table)
                header.update(Time=a, BoxSize=box, HubbleParam=h, NumFilesPerSnapshot=files)
                for _, name, values in blocks:
                    file[f"PartType1/{name}"] = values
            continue
        order, version = style
        fields = (*counts, *table, a, 1 / a - 1, 0, 0, *totals, 0, files, box, 0.3, 0.7, h)
        records = [("HEAD", struct.pack(f"{order}6I8d2i6I2i4d", *fields).ljust(256, b"\0"))]
        records += [
            (tag, each.astype(each.dtype.newbyteorder(order)).tobytes()) for tag, _, each in blocks
        ]
        with path.open("wb") as file:
            for tag, data in records:
                size = struct.pack(f"{order}I", len(data))
                if version == "2":
                    file.write(struct.pack(f"{order}I4sII", 8, tag.encode(), len(data) + 8, 8))
                file.write(size + data + size)
    return paths

"""GADGET files as other codes write them, and the real ones beside the project."""

import struct
from pathlib import Path

import h5py
import numpy as np
import pytest

REAL = Path(__file__).parents[3] / "shared" / "data"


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


def write_types(path, types, *, box, a, h=0.7, swift=None, skip=(), stated=None, **options):
    """One HDF5 file of `types`, each (x in Mpc/h, peculiar km/s, masses in 1e10 M☉/h).

    `swift` is "ics" or "snapshot", for that code's two headers. `stated` holds more attributes of
    the header, and `options` are h5py's.
    """
    counts = [len(types[kind][0]) if kind in types else 0 for kind in range(7 if swift else 6)]
    length, mass, speed = (1 / h, 1 / h, 1) if swift else (1000, 1, a**-0.5)
    with h5py.File(path, "w") as file:
        header = file.create_group("Header").attrs
        header.update(NumPart_ThisFile=counts, NumPart_Total=counts, MassTable=[0.0] * len(counts))
        header.update(Time=a, Redshift=1 / a - 1, BoxSize=box * length)
        if swift:
            units = file.create_group("Units").attrs
            units["Unit length in cgs (U_L)"] = 3.08567758e24
            units["Unit mass in cgs (U_M)"] = 1.98841e43
            units["Unit time in cgs (U_t)"] = 3.08567758e19
        else:
            header["HubbleParam"] = h
        if swift == "snapshot":
            header.update({"Time": [1e-4], "Scale-factor": [a], "BoxSize": [box * length] * 3})
            file.create_group("Cosmology").attrs["h"] = [h]
            file.create_group("Code")
        header.update(stated or {})
        for kind, (x, v, masses) in types.items():
            blocks = {"Coordinates": x * length, "Velocities": v * speed}
            blocks["ParticleIDs"] = np.arange(len(x)) + sum(counts[:kind]) + 1
            blocks["Masses"] = np.broadcast_to(masses * mass, len(x))
            for name in blocks.keys() - set(skip):
                file.create_dataset(f"PartType{kind}/{name}", data=blocks[name], **options)
    return path

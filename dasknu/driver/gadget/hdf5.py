"""GADGET's HDF5 files."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from dasknu.driver.gadget.piece import TYPES, Malformed, Piece

_UNITS = {
    "length": "UnitLength_in_cm",
    "mass": "UnitMass_in_g",
    "velocity": "UnitVelocity_in_cm_per_s",
}


@dataclass(frozen=True)
class Hdf5Piece(Piece):
    def read(self, block: str, kind: int, start: int, stop: int) -> np.ndarray:
        with h5py.File(self.path, "r", locking=False) as file:
            return file[f"PartType{kind}/{block}"][start:stop]


def open_hdf5(path: Path) -> Hdf5Piece:
    with h5py.File(path, "r", locking=False) as file:
        if "Header" not in file:
            raise Malformed("it is HDF5, but has no Header group")
        if "Cosmology" in file and "Code" in file:
            raise Malformed("it is SWIFT's, whose units and velocities are not GADGET's")
        # GADGET-4 keeps the cosmology and the units among its parameters.
        groups = [file[name].attrs for name in ("Parameters", "Units", "Header") if name in file]
        attributes = {name: np.ravel(value) for group in groups for name, value in group.items()}

        def get(name: str, length: int = 1, default: Any = None) -> Any:
            if name not in attributes and default is None:
                raise Malformed(f"its header has no {name}")
            values = attributes[name].tolist() if name in attributes else [default]
            return values[0] if length == 1 else tuple(values + [0] * length)[:length]

        counts, masses = get("NumPart_ThisFile", TYPES), get("MassTable", TYPES)
        lows, highs = get("NumPart_Total", TYPES), get("NumPart_Total_HighWord", TYPES, 0)
        totals = tuple(int(low) + (int(high) << 32) for low, high in zip(lows, highs, strict=True))
        id_bytes = 4
        for kind, count in enumerate(counts):
            shapes = {"Coordinates": (count, 3), "Velocities": (count, 3), "ParticleIDs": (count,)}
            for block, shape in (shapes | ({} if masses[kind] else {"Masses": (count,)})).items():
                if count and getattr(file.get(f"PartType{kind}/{block}"), "shape", 0) != shape:
                    raise Malformed(f"PartType{kind}/{block} is missing, or not of {count} rows")
            if count:
                id_bytes = max(id_bytes, file[f"PartType{kind}/ParticleIDs"].dtype.itemsize)
        return Hdf5Piece(
            path,
            tuple(map(int, counts)),
            totals,
            tuple(map(float, masses)),
            float(get("Time")),
            float(get("BoxSize")),
            float(get("Omega0", default=0.0)),
            float(get("HubbleParam", default=0.0)),
            int(get("NumFilesPerSnapshot", default=1)),
            id_bytes,
            {unit: float(get(name)) for unit, name in _UNITS.items() if name in attributes},
        )

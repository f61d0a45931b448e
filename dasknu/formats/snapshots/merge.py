"""One set of equal particles, for a file that has baryons or unequal masses.

Dropping the baryons would leave the dark matter's own spectrum, which at z = 49 is several per cent
above that of both together. So each dark-matter particle is moved by the displacement whose
divergence is the missing density, and its momentum by the missing mean momentum. That is exact to
first order, for any load, and needs no pairing of particles.
"""

from dataclasses import replace

import dask.dataframe as dd
import numpy as np
import pandas as pd

from dasknu.formats.snapshots.snapshot import SnapshotFiles
from dasknu.parallel.chunks.blocks import map_chunks
from dasknu.parallel.chunks.partitions import columns_of, frame_of, migrate
from dasknu.parallel.fourier.modes import Modes
from dasknu.physics.gravity.mesh import Mesh
from dasknu.physics.gravity.motion import MOMENTUM, POSITION

_LABEL = "merge"
_FLOWS = [f"weighted_{name}" for name in MOMENTUM]


def merged(matter: SnapshotFiles, home: Mesh, per_side: int) -> dd.DataFrame:
    """The `per_side`³ particles of type 1, standing for all of `matter`, binned to `home`."""
    # On a mesh of the lattice's own size, its harmonics fold onto k = 0.
    mesh, dark = home.for_spectra(per_side), matter.of_types([1])
    bare = dark.particles(home.n, home.layout)
    everything = matter.particles(home.n, home.layout, weighted=True)
    flows = map_chunks(_LABEL, _with_flows, everything).frame(
        _with_flows(matter.columns(weighted=True, moving=True))
    )
    # Beyond the Nyquist frequency of fewer baryons there is only their load's pattern.
    side = min(per_side, round((matter.count - dark.count or dark.count) ** (1 / 3)))

    def missing(column: str | None, weighted_column: str) -> Modes:
        whole = mesh.contrast(flows, matter.count, weighted_column)
        return (whole + mesh.contrast(bare, dark.count, column) * -1.0).below_nyquist(side)

    potential = (missing(None, "weight") * -1.0).inverse_laplacian()
    reader = replace(mesh, interlaced=False)
    shift = reader.read(_LABEL, bare, [potential.derivative(axis) for axis in range(3)])
    kick = reader.read(_LABEL, bare, list(map(missing, MOMENTUM, _FLOWS)))
    moved = map_chunks(_LABEL, _moved, bare, shift, kick, matter.box_size)
    return migrate(moved.frame(bare), home.n, anywhere=True)


def _with_flows(frame: pd.DataFrame) -> pd.DataFrame:
    columns = columns_of(frame)
    flows = {
        new: columns[old] * columns["weight"] for new, old in zip(_FLOWS, MOMENTUM, strict=True)
    }
    return frame_of({name: columns[name] for name in (*POSITION, "weight")} | flows)


def _moved(
    frame: pd.DataFrame, shift: np.ndarray, kick: np.ndarray, box_size: float
) -> pd.DataFrame:
    columns = columns_of(frame)
    for axis, (x, p) in enumerate(zip(POSITION, MOMENTUM, strict=True)):
        step = np.rint(shift[:, axis] * np.float64(2**32 / box_size)).astype(np.int64)
        columns[x], columns[p] = columns[x] + step.astype(np.uint32), columns[p] + kick[:, axis]
    return frame_of(columns)

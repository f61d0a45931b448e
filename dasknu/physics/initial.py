"""The particles' initial conditions."""

from functools import partial

import dask.dataframe as dd
import numpy as np
import pandas as pd

from dasknu.parallel import threads
from dasknu.parallel.blocks import PerChunk, map_chunks
from dasknu.parallel.layout import Box, shape_of
from dasknu.parallel.modes import Modes, to_grids
from dasknu.parallel.particles import frame_of, migrate
from dasknu.physics.matter import MOMENTUM, POSITION, empty_frame
from dasknu.physics.mesh import Mesh, phase_shift
from dasknu.physics.state import Setting


def zeldovich(setting: Setting, per_side: int, mesh: Mesh) -> dd.DataFrame:
    """`per_side`³ particles with the density and velocity of linear theory."""
    a, linear = setting.a_initial, setting.linear
    transfers = -linear.delta_cb(a), a * linear.theta_cb(a)
    displacement, momentum = (setting.realised(per_side, each) for each in transfers)
    return displaced_lattice(displacement, momentum, mesh)


def displaced_lattice(div_displacement: Modes, div_momentum: Modes, mesh: Mesh) -> dd.DataFrame:
    """One particle for each cell of the fields, which give the divergences of two potential flows.

    The lattice lies half a mesh cell off the mesh. On the mesh points, where cloud-in-cell weights
    have a kink, density would not respond linearly to small displacements.
    """
    n, offset = div_displacement.n, mesh.cell / 2
    grids = []
    for field in div_displacement, div_momentum:
        potential = field.inverse_laplacian().along(partial(phase_shift, offset))
        grids += [to_grids(potential.derivative(axis))[0] for axis in range(3)]
    boxes = PerChunk(mesh.layout.real(n))
    chunks = map_chunks("initial", _particles, boxes, n, offset, mesh.box_size, *grids)
    return migrate(chunks.frame(empty_frame(n**3)), mesh.n, anywhere=True)


def _particles(
    box: Box, n: int, offset: float, box_size: float, *grids: np.ndarray
) -> pd.DataFrame:
    shape, id_type = shape_of(box), empty_frame(n**3)["id"].dtype
    positions, ids = [np.empty(shape, np.uint32) for _ in POSITION], np.empty(shape, id_type)
    j, k = np.ix_(np.arange(*box[1]), np.arange(*box[2]))

    def plane(index: int) -> None:
        i = box[0][0] + index
        ids[index] = (i * n + j) * n + k
        for position, site, displacement in zip(positions, (i, j, k), grids, strict=False):
            fraction = (site / n + offset / box_size) + displacement[index] / np.float64(box_size)
            position[index] = np.rint(fraction * 2**32).astype(np.int64)

    threads.each(plane, shape[0])
    arrays = zip((*POSITION, *MOMENTUM, "id"), (*positions, *grids[3:], ids), strict=True)
    return frame_of({name: array.reshape(-1) for name, array in arrays})

"""The particles' initial conditions."""

from functools import partial

import dask.dataframe as dd
import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

from dasknu.parallel.chunks.blocks import PerChunk, map_chunks
from dasknu.parallel.chunks.layout import Box, shape_of
from dasknu.parallel.chunks.partitions import frame_of, migrate
from dasknu.parallel.fourier.modes import Modes, to_grids, to_modes
from dasknu.parallel.kernels import threads
from dasknu.physics.gravity.mesh import Mesh, phase_shift
from dasknu.physics.gravity.motion import MOMENTUM, POSITION, empty_frame
from dasknu.physics.state import Setting
from dasknu.physics.universe.background import H0, Background

_EARLY = 1e-4


def lagrangian(setting: Setting, per_side: int, mesh: Mesh, order: int) -> dd.DataFrame:
    """`per_side`³ particles by Lagrangian perturbation theory of the first or second `order`.

    The first order has CLASS's density and velocity, so it holds all scale-dependent growth, and
    passes it on to the second through its source.
    """
    a, linear, background = setting.a_initial, setting.linear, setting.background
    delta, theta = (setting.realised(per_side, t(a)) for t in (linear.delta_cb, linear.theta_cb))
    if order == 2:
        source, (size, rate) = second_order_source(delta), second_order_growth(background, a)
        delta, theta = delta + source * size, theta + source * (-size * rate * background.hubble(a))
    return displaced_lattice(delta * -1.0, theta * a, mesh)


def second_order_source(delta: Modes) -> Modes:
    """Σ (φ_ii φ_jj − φ_ij²) over i < j, where ∇²φ = δ."""
    potential, n = delta.inverse_laplacian(), delta.n
    pairs = (0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)
    tide = [to_grids(potential.derivative(i).derivative(j))[0] for i, j in pairs]
    source = to_modes(map_chunks("initial", _minors, *tide).array(n), delta.box_size)
    return source.below_nyquist()


def second_order_growth(background: Background, a: float) -> tuple[float, float]:
    """E/D² and dln E/dln a, which are 3/7 and 2 where cold matter is all there is.

    The second-order displacement's divergence is −E/D² times its source. Radiation and neutrinos
    count in the expansion but do not cluster, as holds on the scales where this term matters.
    """

    def slope(ln_a: float, state: np.ndarray) -> list[float]:
        now = float(np.exp(ln_a))
        size, change = state
        share = 1.5 * H0**2 * background.Omega_cb / (now * background.hubble(now) ** 2)
        pull = share * (size + background.growth(now) ** 2)
        return [change, pull - (1 + background.hubble_slope(now)) * change]

    # A start in the radiation era, whose error has long decayed.
    start = 3 / 7 * background.growth(_EARLY) ** 2 * background.growth_rate(_EARLY) ** 2
    solution = solve_ivp(slope, np.log([_EARLY, a]), [start, 2 * start], rtol=1e-7, atol=0)
    size, change = solution.y[:, -1]
    return float(size / background.growth(a) ** 2), float(change / size)


def _minors(*tide: np.ndarray) -> np.ndarray:
    xx, yy, zz, xy, xz, yz = (each.reshape(-1) for each in tide)
    out = np.empty_like(xx)

    def block(at: slice) -> None:
        out[at] = (
            xx[at] * (yy[at] + zz[at]) + yy[at] * zz[at] - xy[at] ** 2 - xz[at] ** 2 - yz[at] ** 2
        )

    threads.in_blocks(len(out), block)
    return out.reshape(tide[0].shape)


def displaced_lattice(div_displacement: Modes, div_momentum: Modes, mesh: Mesh) -> dd.DataFrame:
    """One particle for each cell of the fields, which give the divergences of two potential flows.

    The lattice lies half a mesh cell off the mesh: see `Mesh.centred_on`.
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
        sites = np.array(i), j, k
        for position, site, displacement in zip(positions, sites, grids, strict=False):
            fraction = (site / n + offset / box_size) + displacement[index] / np.float64(box_size)
            position[index] = np.rint(fraction * 2**32).astype(np.int64)

    threads.each(plane, shape[0])
    arrays = zip((*POSITION, *MOMENTUM, "id"), (*positions, *grids[3:], ids), strict=True)
    return frame_of({name: array.reshape(-1) for name, array in arrays})

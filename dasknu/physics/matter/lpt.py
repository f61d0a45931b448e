"""The particles' initial conditions."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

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
from dasknu.physics.matter import third_order
from dasknu.physics.state import Setting
from dasknu.physics.universe.background import H0, Background

_EARLY = 1e-4
"""The scale factor from which the growth of the higher orders is integrated."""


class Growth(NamedTuple):
    """Of one term of the displacement."""

    size: float
    """Its growth factor, over that of the first order to the term's power."""
    rate: float
    """The derivative of the factor's logarithm by ln a."""


def lagrangian(setting: Setting, per_side: int, mesh: Mesh, order: int) -> dd.DataFrame:
    """`per_side`³ particles by Lagrangian perturbation theory of the `order` 1, 2 or 3.

    The first order has CLASS's density and velocity, so it holds all scale-dependent growth, and
    passes it on to the others through their sources.
    """
    a, linear, background = setting.a_initial, setting.linear, setting.background
    delta, theta = (setting.realised(per_side, t(a)) for t in (linear.delta_cb, linear.theta_cb))
    terms: list[tuple[Modes, Growth]] = []
    curls: list[Sequence[Modes]] = [(), ()]
    if order == 2:
        terms = [(second_order_source(delta), second_order_growth(background, a))]
    elif order == 3:
        second, determinant, mixed, curl = third_order.sources(delta)
        *growths, (size, rate) = third_order_growth(background, a)
        growths.insert(0, second_order_growth(background, a))
        terms = list(zip((second, determinant * -1.0, mixed), growths, strict=True))
        factors = size, size * rate * a * background.hubble(a)
        curls = [[each * factor for each in curl] for factor in factors]
    for source, (size, rate) in terms:
        delta, theta = delta + source * size, theta + source * (-size * rate * background.hubble(a))
    return displaced_lattice(Flow(delta * -1.0, curls[0]), Flow(theta * a, curls[1]), mesh)


def second_order_source(delta: Modes) -> Modes:
    """Σ (φ_ii φ_jj − φ_ij²) over i < j, where ∇²φ = δ. Its aliases are left in."""
    minors = map_chunks("initial", _minors, *third_order.tidal_grids(delta))
    return to_modes(minors.array(delta.n), delta.box_size).below_nyquist()


def second_order_growth(background: Background, a: float) -> Growth:
    """E/D² and dln E/dln a, which are 3/7 and 2 where cold matter is all there is.

    The second-order displacement's divergence is −E/D² times its source. Radiation and neutrinos
    count in the expansion but do not cluster, as holds on the scales where this term matters.
    """

    def slope(ln_a: float, state: np.ndarray) -> list[float]:
        now = float(np.exp(ln_a))
        size, change = state
        pull = _self_gravity(background, now) * (size + background.growth(now) ** 2)
        return [change, pull - (1 + background.hubble_slope(now)) * change]

    # A start in the radiation era, whose error has long decayed.
    start = 3 / 7 * background.growth(_EARLY) ** 2 * background.growth_rate(_EARLY) ** 2
    solution = solve_ivp(slope, np.log([_EARLY, a]), [start, 2 * start], rtol=1e-7, atol=0)
    size, change = solution.y[:, -1]
    return Growth(float(size / background.growth(a) ** 2), float(change / size))


def third_order_growth(background: Background, a: float) -> list[Growth]:
    """Likewise of `third_order`'s F_a, F_b and F_c, whose sizes would be 1/3, 10/21 and 1/7."""

    def twist(now: float, second: float, change: float) -> float:
        return background.growth(now) * (change - second * background.growth_rate(now))

    def slope(ln_a: float, state: np.ndarray) -> list[float]:
        now = float(np.exp(ln_a))
        first, sizes, changes = background.growth(now), state[:3], state[4:]
        driven = np.array([first**2, 2 * first**3, 2 * first * (first**2 + sizes[0])])
        pulls = _self_gravity(background, now) * (sizes + driven)
        drag = 1 + background.hubble_slope(now)
        return [*changes, twist(now, sizes[0], changes[0]), *(pulls - drag * changes)]

    powers = np.array([2, 3, 3, 3])
    start = np.array([3 / 7, 1 / 3, 10 / 21, 1 / 7]) * background.growth(_EARLY) ** powers
    start *= background.growth_rate(_EARLY) ** 2
    state = [*start, *(powers * start)[:3]]
    end = solve_ivp(slope, np.log([_EARLY, a]), state, rtol=1e-7, atol=0).y[:, -1]
    pairs = zip(end[1:4], (*end[5:], twist(a, end[0], end[4])), strict=True)
    return [Growth(float(f / background.growth(a) ** 3), float(change / f)) for f, change in pairs]


def _self_gravity(background: Background, a: float) -> float:
    """3/2 of cold matter's share of the critical density."""
    return 1.5 * H0**2 * background.Omega_cb / (a * background.hubble(a) ** 2)


def _minors(*tide: np.ndarray) -> np.ndarray:
    xx, yy, zz, xy, xz, yz = (each.reshape(-1) for each in tide)
    out = np.empty_like(xx)

    def block(at: slice) -> None:
        out[at] = (
            xx[at] * (yy[at] + zz[at]) + yy[at] * zz[at] - xy[at] ** 2 - xz[at] ** 2 - yz[at] ** 2
        )

    threads.in_blocks(len(out), block)
    return out.reshape(tide[0].shape)


class Flow(NamedTuple):
    """A vector field with zero mean."""

    divergence: Modes
    curl: Sequence[Modes] = ()

    def component(self, axis: int) -> Modes:
        total = self.divergence.derivative(axis)
        if self.curl:
            i, j = (axis + 1) % 3, (axis + 2) % 3
            total += self.curl[i].derivative(j) + self.curl[j].derivative(i) * -1.0
        return total.inverse_laplacian()


def displaced_lattice(displacement: Flow, momentum: Flow, mesh: Mesh) -> dd.DataFrame:
    """One particle for each cell of the fields.

    The lattice lies half a mesh cell off the mesh: see `Mesh.centred_on`.
    """
    n, offset = displacement.divergence.n, mesh.cell / 2
    grids = [
        to_grids(flow.component(axis).along(partial(phase_shift, offset)))[0]
        for flow in (displacement, momentum)
        for axis in range(3)
    ]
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

"""One whole step of a fluid on chunks: a single ghost exchange, then sources, fluxes, smoothing."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import dask.array as da
import numpy as np

from dasknu.parallel.chunks.blocks import Blocks, map_chunks
from dasknu.parallel.chunks.ghosts import Ghosts, ghosts_for
from dasknu.parallel.fourier import fft
from dasknu.parallel.kernels import margins, threads
from dasknu.parallel.kernels.buffers import writable
from dasknu.parallel.kernels.threads import copy_into
from dasknu.physics.hydro import kurganov_tadmor, maccormack, smoothing
from dasknu.physics.hydro.smoothing import Survey
from dasknu.physics.hydro.sources import Kick, apply_sources

LABEL = "fluid"

SCHEMES = {"maccormack": maccormack, "kurganov_tadmor": kurganov_tadmor}


class Drift(NamedTuple):
    """One application of the fluxes."""

    time: float
    """∫ dτ / (a r), in Mpc/h."""
    turn: int
    """Steps taken so far, which picks the predictor's direction."""
    speed_limit: float
    """The |J|/D above which a cell is smoothed."""
    scheme: str = "maccormack"


def kick_drift(
    fluid: Sequence[da.Array],
    sources: Sequence[da.Array],
    kick: Kick,
    drift: Drift,
    earlier: Blocks | None = None,
) -> tuple[list[da.Array], Blocks]:
    """The new δ and J, and each chunk's `Survey`, which takes in an `earlier` step's troubles.

    `sources` are the potential, the pressure and the stress of `apply_sources`. The result takes
    the memory of `fluid`, the pressure and the stress, so all else that reads them must come first.
    """
    depths = [reach + SCHEMES[drift.scheme].REACH + smoothing.REACH for reach in kick.reaches]
    ghosts = ghosts_for(fluid[0], max(depths))
    padded = ghosts.fill(drift.scheme, [*fluid, *sources], depths)
    chunks = map_chunks(drift.scheme, _kick_drift, padded, ghosts, kick, drift, earlier)
    return chunks.arrays(ghosts.n, 4), chunks.item(4)


def synchronised(
    fluid: Sequence[da.Array], sources: Sequence[da.Array], kick: Kick, inertia: float
) -> list[da.Array]:
    """δ and the velocity J/(D × `inertia`) after a kick alone, which leaves `fluid` as it is."""
    ghosts = ghosts_for(fluid[0], kick.reach)
    # In one task with the transforms around it, which frees the sources the moment it is done.
    padded = ghosts.fill(fft.LABEL, [*fluid, *sources], kick.reaches)
    return map_chunks(fft.LABEL, _kick, padded, ghosts, kick, inertia).arrays(ghosts.n, 4)


def survey(fluid: Sequence[da.Array]) -> Blocks:
    """Each chunk's `Survey`."""
    return map_chunks(LABEL, _survey, *fluid)


def _kick(padded: Any, ghosts: Ghosts, kick: Kick, inertia: float) -> tuple[np.ndarray, ...]:
    potential, pressure, stress = padded[4:]
    fluid = tuple(map(ghosts.trim, apply_sources(padded[:4], potential, pressure, stress, kick)))
    delta, *currents = (each.reshape(-1) for each in fluid)

    def block(cells: slice) -> None:
        weight = (1 + delta[cells]) * inertia
        for current in currents:
            current[cells] /= weight

    threads.in_blocks(len(delta), block)
    return fluid


def _kick_drift(
    padded: Any, ghosts: Ghosts, kick: Kick, drift: Drift, earlier: Survey | None
) -> tuple[Any, ...]:
    delta, jx, jy, jz, pressure, stress = map(writable, (*padded[:4], *padded[5:]))
    kicked = margins.grid(delta.shape), jx, jy, jz
    apply_sources((delta, jx, jy, jz), padded[4], pressure, stress, kick, kicked)
    fluid = delta, pressure, stress, margins.grid(delta.shape)
    # Each part of the step spoils some ghosts, which the next leaves out.
    scheme, spoilt = SCHEMES[drift.scheme], kick.reach
    old, out = (tuple(ghosts.inset(array, spoilt) for array in each) for each in (kicked, fluid))
    scheme.advect(old, drift.time / kick.cell, 1 + kick.w, drift.turn, out)
    spoilt += scheme.REACH
    new: Any = tuple(ghosts.inset(array, spoilt) for array in (*fluid, kicked[0], jx))
    rows, troubled = smoothing.smooth(new[:4], new[4], drift.speed_limit, space=new[5])
    rows, troubled = (ghosts.interior(each, spoilt) for each in (rows, troubled))
    now = Survey.of_rows(rows, int(troubled.sum()))
    if earlier:
        now = now._replace(
            least=min(now.least, earlier.least), smoothed=now.smoothed + earlier.smoothed
        )
    if ghosts.layout.count > 1:
        return (*map(ghosts.trim, fluid), now)
    # A state that stays in its place leaves no holes in the heap.
    for home, current in zip(kicked[1:], fluid[1:], strict=True):
        copy_into(home, current)
    return delta, jx, jy, jz, now


def _survey(*fluid: Any) -> Survey:
    return Survey.of_rows(smoothing.survey_rows(fluid, fluid[0], 1.0), 0)

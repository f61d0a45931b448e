"""One whole step of a fluid on chunks: a single ghost exchange, then sources, fluxes, smoothing."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import dask.array as da
import numpy as np

from dasknu.parallel.chunks.blocks import Blocks, map_chunks
from dasknu.parallel.chunks.ghosts import Ghosts, ghosts_for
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

    `sources` are the potential, the pressure and the stress of `apply_sources`.
    """
    ghosts = ghosts_for(fluid[0], kick.reach + SCHEMES[drift.scheme].REACH + smoothing.REACH)
    padded = ghosts.fill(drift.scheme, [*fluid, *sources])
    chunks = map_chunks(drift.scheme, _kick_drift, padded, ghosts, kick, drift, earlier)
    return chunks.arrays(ghosts.n, 4), chunks.item(4)


def kick_only(fluid: Sequence[da.Array], sources: Sequence[da.Array], kick: Kick) -> list[da.Array]:
    ghosts = ghosts_for(fluid[0], kick.reach)
    padded = ghosts.fill(LABEL, [*fluid, *sources])
    return map_chunks(LABEL, _kick, padded, ghosts, kick).arrays(ghosts.n, 4)


def survey(fluid: Sequence[da.Array]) -> Blocks:
    """Each chunk's `Survey`."""
    return map_chunks(LABEL, _survey, *fluid)


def _kicked(padded: Any, kick: Kick) -> Any:
    potential, pressure, stress = padded[4:]
    return apply_sources(padded[:4], potential, pressure, stress, kick)


def _kick(padded: Any, ghosts: Ghosts, kick: Kick) -> tuple[np.ndarray, ...]:
    return tuple(map(ghosts.trim, _kicked(padded, kick)))


def _kick_drift(
    padded: Any, ghosts: Ghosts, kick: Kick, drift: Drift, earlier: Survey | None
) -> tuple[Any, ...]:
    fluid = _kicked(padded, kick)
    before = fluid[0]
    fluid = SCHEMES[drift.scheme].advect(fluid, drift.time / kick.cell, 1 + kick.w, drift.turn)
    rows, troubled = smoothing.smooth(fluid, before, drift.speed_limit)
    now = Survey.of_rows(ghosts.interior(rows), int(ghosts.interior(troubled).sum()))
    if earlier:
        now = now._replace(
            least=min(now.least, earlier.least), smoothed=now.smoothed + earlier.smoothed
        )
    return (*map(ghosts.trim, fluid), now)


def _survey(*fluid: Any) -> Survey:
    return Survey.of_rows(smoothing.survey_rows(fluid, fluid[0], 1.0), 0)

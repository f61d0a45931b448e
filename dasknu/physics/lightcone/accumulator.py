"""The light cone as a part of the state: the shells that are not yet complete, and κ so far.

Every chunk makes whole maps of the shells that a step touches. They are added up in bands of
pixels, one to a chunk, and only those bands are kept. Nothing here acts on the run.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dasknu.parallel.chunks.blocks import Blocks, PerChunk, exchange, map_chunks
from dasknu.parallel.chunks.ghosts import Ghosts
from dasknu.parallel.chunks.layers import Routes
from dasknu.parallel.chunks.layout import Layout, Span
from dasknu.parallel.chunks.partitions import columns_of, frame_of
from dasknu.parallel.fourier.modes import Modes, to_grids
from dasknu.parallel.kernels import threads
from dasknu.physics.gravity.motion import POSITION
from dasknu.physics.lightcone.copies import Tiling
from dasknu.physics.lightcone.crossings import Sweep, count_crossings
from dasknu.physics.lightcone.lenses import NO_LENSES, Lenses, added
from dasknu.physics.lightcone.lightcone_recipe import LightconeRecipe
from dasknu.physics.lightcone.rays import Rays, prepared, sample_shells
from dasknu.physics.lightcone.shells import Shells, distance, scale_factor_at
from dasknu.physics.state import Part

LIGHTCONE = "lightcone"
"""The name of its part, and the label of its tasks."""

KAPPA = "kappa"
"""The field that holds `Maps` of this name, over (source, pixel)."""

_STARTS = tuple(f"{axis}_start" for axis in POSITION)
"""The columns in which particles carry their old positions through a step."""

Maps = Mapping[str, np.ndarray]
"""Over (shell, pixel): the particles in `cb`, and with massive neutrinos their δ in `nu`."""


class _Addition(NamedTuple):
    name: str
    first: int
    """The shell of its first row."""
    maps: np.ndarray
    lenses: Lenses
    sums: np.ndarray
    """Of the `lenses`."""


@dataclass(frozen=True)
class Accumulator:
    """Its part's scalars are the open shells, `first` up to `stop`, and the radius `before` the
    last step. Its fields are those `shells` and, unless that is to come from them, `kappa`."""

    recipe: LightconeRecipe
    layout: Layout
    sink: Callable[[Blocks, range], Blocks] = lambda bands, _: bands
    """Takes complete shells, as each chunk's band of their δ, and returns the work of writing."""

    @property
    def shells(self) -> Shells:
        return self.recipe.shells

    def _radius(self, a: float) -> float:
        return float(distance(self.shells.background, a))

    def has_begun(self, a: float) -> bool:
        return self._radius(a) < self.shells.depth

    def marked(self, matter: Part) -> Part:
        """Cold matter, ready for a step that `advance` is to see."""
        particles = matter.fields["particles"]
        types = dict(particles.dtypes) | dict.fromkeys(_STARTS, "u4")
        return matter.updated(
            {"particles": map_chunks(LIGHTCONE, _marked, particles).frame(_like(types))}
        )

    def advance(
        self, part: Part, matter: Part, neutrinos: Modes | None, a: float, a_next: float
    ) -> tuple[Part, Part]:
        """Its own part after a step, and matter's without the marks.

        `matter` was `marked` and has reached `a_next`. The contrast of `neutrinos` is that at `a`.
        """
        recipe, moved = self.recipe, matter.fields["particles"]
        far, near, sweep = self._radius(a), self._radius(a_next), self._sweep(a, a_next)
        lenses = recipe.sources.of_particles(sweep.near, sweep.far) if recipe.sources else NO_LENSES
        counted = map_chunks(
            LIGHTCONE, _counted, moved, recipe.tiling, sweep, recipe.count_type, lenses
        )
        types = {name: kind for name, kind in moved.dtypes.items() if name not in _STARTS}
        # By way of the count, so that the next step cannot overwrite what it still reads.
        matter = matter.updated({"particles": counted.item(0).frame(_like(types))})
        additions = [counted.item(1)]
        if neutrinos:
            additions.append(self._sampled(part, neutrinos, near, far))
        # The shells of this step still lack the neutrinos of its end.
        stop = self.shells.between(near, far if neutrinos else near).stop
        part = self._gathered(part, additions, range(sweep.first, stop))
        return part.updated(before=far), matter

    def close(self, part: Part, neutrinos: Modes | None) -> Part:
        """Complete the last shells, with the contrast of `neutrinos` today."""
        additions = [self._sampled(part, neutrinos, -1.0, 0.0)] if neutrinos else []
        return self._gathered(part, additions, range(0))

    def _sweep(self, a: float, a_next: float) -> Sweep:
        shells, background = self.shells, self.shells.background
        far, near = self._radius(a), self._radius(a_next)
        # Particles move as the growth factor does, not evenly in time.
        middle = float(scale_factor_at(background, (far + near) / 2))
        start, half, end = map(background.growth, (a, middle, a_next))
        bend = float(np.clip(4 * (half - start) / (end - start) - 2, -0.5, 0.5))
        box, touched = self.recipe.matter.box_size, shells.between(near, far)
        sizes = shells.depth / box, shells.width / box
        return Sweep(far / box, near / box, bend, *sizes, touched.start, touched.stop, shells.nside)

    def _sampled(self, part: Part, field: Modes, after: float, now: float) -> Blocks:
        """Each chunk's addition of a field, at the time at which the cone's radius is `now`."""
        n, shells, before = field.n, self.shells, part.scalars.get("before", now + 1)
        cell, touched = field.box_size / n, shells.between(max(after, 0), now)
        stop = part.scalars.get("stop", touched.stop)
        edges = shells.edges[touched.start : stop + 1] / cell
        times = after / cell, now / cell, before / cell
        sources = self.recipe.sources
        lenses = sources.of_neutrinos(times[0] / n, times[2] / n) if sources else NO_LENSES
        rays = Rays(shells.nside, n, self.recipe.tiling, edges.tolist(), times, lenses)
        grids = to_grids(prepared(field, rays))
        padded, boxes = (
            Ghosts(n, self.layout, 1).fill(LIGHTCONE, grids),
            PerChunk(self.layout.real(n)),
        )
        maps = map_chunks(LIGHTCONE, sample_shells, padded, boxes, rays)
        return map_chunks(LIGHTCONE, _of_neutrinos, touched.start, lenses, maps)

    def _gathered(self, part: Part, additions: list[Blocks], still_open: range) -> Part:
        """Add to the open shells, and hand on those beyond the ones that are `still_open`."""
        shells, recipe = self.shells, self.recipe
        touched = range(still_open.start, part.scalars.get("stop", shells.count))
        inbox: Any = []
        if additions:
            inbox = exchange("sky", _band, _routes(shells.pixels, self.layout.count), *additions)
        old = part.fields.get("shells"), part.scalars.get("first", 0)
        density = (recipe.matter.per_side / recipe.matter.box_size) ** 3
        expected = density * shells.volumes[still_open.stop : touched.stop]
        summed = map_chunks(LIGHTCONE, _summed, *old, inbox, touched, expected)
        kept = summed.item(0)
        if complete := range(still_open.stop, touched.stop):
            # A checkpoint waits for the state, and so for the shells that have left it.
            kept = map_chunks(LIGHTCONE, _after, kept, self.sink(summed.item(1), complete))
        fields = {"shells": kept}
        if recipe.sources and additions:
            sources = recipe.sources.distances, recipe.sources.means
            fields[KAPPA] = map_chunks(LIGHTCONE, _lensed, part.fields.get(KAPPA), inbox, *sources)
        return part.updated(fields, first=still_open.start, stop=still_open.stop)


def _like(types: Mapping[Any, Any]) -> pd.DataFrame:
    return pd.DataFrame({name: np.empty(0, kind) for name, kind in types.items()})


def _marked(frame: pd.DataFrame) -> pd.DataFrame:
    columns = columns_of(frame)
    for start, axis in zip(_STARTS, POSITION, strict=True):
        columns[start] = np.empty_like(columns[axis])
        threads.copy_into(columns[start], columns[axis])
    return frame_of(columns)


def _counted(
    frame: pd.DataFrame, tiling: Tiling, sweep: Sweep, dtype: np.dtype, lenses: Lenses
) -> tuple[pd.DataFrame, _Addition]:
    columns = columns_of(frame)
    starts, ends = [columns.pop(name) for name in _STARTS], [columns[name] for name in POSITION]
    maps, sums = count_crossings(starts, ends, tiling, sweep, dtype, lenses)
    return frame_of(columns), _Addition("cb", sweep.first, maps, lenses, sums)


def _of_neutrinos(first: int, lenses: Lenses, sampled: tuple[np.ndarray, np.ndarray]) -> _Addition:
    return _Addition("nu", first, sampled[0], lenses, sampled[1])


@lru_cache(maxsize=4)
def _routes(pixels: int, count: int) -> Routes:
    bands = list(enumerate(threads.split(pixels, count)))
    return Routes(((source, *band) for source in range(count) for band in bands), count)


def _band(span: Span, *additions: _Addition) -> list[_Addition]:
    band = np.s_[:, slice(*span)]
    return [each._replace(maps=each.maps[band], sums=each.sums[band]) for each in additions]


def _lensed(old: Maps | None, inbox: list[Any], sources: np.ndarray, means: np.ndarray) -> Maps:
    """κ begins as minus the `means`, since the particles are to add their whole density."""
    kappa = np.empty((len(sources), inbox[0][0].maps.shape[1]))
    for row, values in zip(kappa, old[KAPPA] if old else -means, strict=True):
        threads.copy_into(row, np.broadcast_to(values, row.shape))
    for pieces in zip(*inbox, strict=True):
        added(kappa, sources, pieces[0].lenses, [each.sums for each in pieces])
    return {KAPPA: kappa}


def _summed(
    old: Maps | None, first: int, inbox: list[Any], touched: range, expected: np.ndarray
) -> tuple[Maps, Maps]:
    """The shells that stay open, and the δ of the last few, whose pixels have `expected` counts."""
    pieces = [(name, first, maps) for name, maps in (old or {}).items()]
    pieces += [piece[:3] for message in inbox for piece in message]
    staying, kept, complete = len(touched) - len(expected), {}, {}
    for name, start, maps in pieces:
        if name not in kept:
            kept[name] = threads.zeros((staying, maps.shape[1]), maps.dtype)
            complete[name] = threads.zeros((len(expected), maps.shape[1]), maps.dtype)
        for row, values in enumerate(maps, start - touched.start):
            total = kept[name][row] if row < staying else complete[name][row - staying]
            threads.copy_into(total, values, add=True)
    contrast = np.empty(complete["cb"].shape, np.float32)
    for delta, counts, mean in zip(contrast, complete["cb"], expected, strict=True):
        threads.by_cell(partial(_contrast, mean), delta, counts)
    return kept, complete | {"cb": contrast}


def _contrast(mean: float, delta: np.ndarray, counts: np.ndarray) -> None:
    delta[:] = counts / mean - 1


def _after(value: Any, _done: Any) -> Any:
    return value

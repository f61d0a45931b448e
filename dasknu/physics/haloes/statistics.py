"""The haloes' abundance and their clustering."""

from collections.abc import Mapping, Sequence
from typing import Any

import dask.dataframe as dd
import numpy as np
import pandas as pd

from dasknu.parallel.chunks.blocks import Blocks, map_chunks
from dasknu.parallel.chunks.partitions import migrate
from dasknu.parallel.fourier.modes import Modes
from dasknu.physics.clustering.multipoles import ELLS, in_redshift_space, multipole_sums
from dasknu.physics.fields.spectra import cross_power, packed, shell_averages, unpacked
from dasknu.physics.gravity.mesh import Mesh
from dasknu.physics.haloes import ranking
from dasknu.physics.haloes.domain import LABEL, Domain

DEFINITIONS = {"fof": "mass", "200m": "M200m", "200c": "M200c"}
"""The catalogue's masses, by the ending of their statistics' names."""


def abundance(counts: np.ndarray, edges: np.ndarray, box_size: float) -> dict[str, np.ndarray]:
    """`count`, and `dn_dlnM` with Poisson's `error` in (h/Mpc)³, of counts between `edges`."""
    scale = 1 / (box_size**3 * np.diff(np.log(edges)))
    return {"count": counts, "dn_dlnM": scale * counts, "error": scale * np.sqrt(counts)}


def mass_function(domain: Domain, haloes: dd.DataFrame, edges: np.ndarray) -> dict[str, np.ndarray]:
    """The `abundance` by each of the `DEFINITIONS`."""
    counts = np.sum(domain.gather(_histograms, haloes, edges), axis=0)
    return {
        f"{name}_{ending}": values
        for ending, each in zip(DEFINITIONS, counts, strict=True)
        for name, values in abundance(each, edges, domain.box_size).items()
    }


def _histograms(haloes: pd.DataFrame, edges: np.ndarray) -> np.ndarray:
    return np.array([np.histogram(haloes[name], edges)[0] for name in DEFINITIONS.values()])


class Clustering:
    """The spectra of tracers, and their bias against `count` cold particles, on a mesh."""

    def __init__(self, domain: Domain, mesh: int, cold: dd.DataFrame, count: int) -> None:
        self.domain = domain
        self.mesh = Mesh(domain.n, domain.box_size, domain.layout).for_spectra(mesh)
        self.shells = shell_averages(mesh, domain.box_size, {})
        field = self._held(cold, count, "weight" if "weight" in cold.columns else None)
        self.P_cb = self._mean(cross_power(field, field))
        # Whole, they and the making of the tracers' modes would take more memory than a step.
        self._cold = domain.engine.submit({0: packed(field)})[0]

    def _held(self, frame: dd.DataFrame, count: int, weight: str | None = None) -> Modes:
        modes = self.mesh.contrast(frame, count, weight).evaluate()
        return Modes.of(self.domain.engine.submit({0: modes})[0], self.domain.box_size)

    def _mean(self, sums: Blocks) -> np.ndarray:
        return np.sum(self.domain.engine.compute(sums), axis=0) / self.shells["modes"]

    def of(self, tracers: dd.DataFrame, count: int) -> dict[str, np.ndarray]:
        """`P_hh` with its shot noise and `P_h_cb`, in (Mpc/h)³, and `bias`."""
        field = self._held(tracers, count)
        cold = unpacked(self._cold, self.mesh.n, self.domain.box_size)
        own, cross = (self._mean(cross_power(field, other)) for other in (field, cold))
        return {"P_hh": own, "P_h_cb": cross, "bias": cross / self.P_cb}

    def multipoles(self, tracers: dd.DataFrame, count: int, reach: float) -> np.ndarray:
        """Over (ℓ, k), with each tracer moved along z by `reach` (Mpc/h) times its pz."""
        moved = in_redshift_space(tracers, self.domain.box_size, "pz", reach)
        return self._mean(multipole_sums(moved, count, self.mesh))

    def above(
        self, haloes: dd.DataFrame, densities: Sequence[float], reach: float | None
    ) -> dict[str, Any]:
        """Over the number `densities` in (h/Mpc)³, for the catalogue's largest haloes.

        They are NaN where it has too few. The multipoles are NaN if `reach` is None.
        """
        domain, volume, shells = self.domain, self.domain.box_size**3, len(self.P_cb)
        sizes = pd.concat(domain.gather(ranking.size_counts, haloes)).groupby(level=0).sum()[::-1]
        ends, rows = np.cumsum(sizes.to_numpy()), []
        for wanted in (round(density * volume) for density in densities):
            row: dict[str, Any] = dict.fromkeys(("P_hh", "P_h_cb", "bias"), np.full(shells, np.nan))
            row["P_hh_multipoles"] = np.full((len(ELLS), shells), np.nan)
            row |= {"least_mass": np.nan, "shot_noise": np.nan}
            if 0 < wanted <= sizes.sum():
                last = np.searchsorted(ends, wanted)
                cut = wanted, ends[last] - sizes.iloc[last], sizes.iloc[last]
                head = map_chunks(LABEL, ranking.head, haloes, *cut).frame(haloes)
                head = domain.engine.submit({0: migrate(head, domain.n, anywhere=True)})[0]
                row |= self.of(head, wanted) | {"shot_noise": volume / wanted}
                row["least_mass"] = min(domain.gather(_least_mass, head))
                if reach is not None:
                    row["P_hh_multipoles"] = self.multipoles(head, wanted, reach)
            rows.append(row)
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _least_mass(haloes: Mapping[str, Any]) -> float:
    return float(np.min(haloes["mass"].to_numpy(), initial=np.inf))

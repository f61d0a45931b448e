"""What a run is set in, and what changes as it goes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from dasknu.parallel.chunks.layout import Layout
from dasknu.parallel.fourier.modes import Factor, Modes, Table
from dasknu.physics.fields.noise import Phases
from dasknu.physics.fields.spectra import shell_averages
from dasknu.physics.linear import LinearTheory
from dasknu.physics.universe.background import Background

REPORT = "report"
"""The field in which a part leaves small per-chunk results for its own `digest`."""

HOME = "home"
"""The scalar that gives the side of the mesh to whose chunks a part's particles are binned."""

MATTER = "matter"

INTERVAL = "interval"
"""The part that exists while matter is ahead of the neutrinos, at its scalar `a_end`."""


@dataclass(frozen=True)
class Setting:
    """The universe and the box that all components share."""

    linear: LinearTheory
    box_size: float
    """Mpc/h."""
    layout: Layout
    noise: Phases
    a_initial: float

    @property
    def background(self) -> Background:
        return self.linear.background

    def table(self, values: np.ndarray) -> Table:
        """A quantity of linear theory as a factor for `Modes`."""
        return Table(self.linear.k, values)

    def amplitude(self, transfer: np.ndarray) -> Factor:
        """The signed root of the linear power of a transfer function, in (Mpc/h)^1.5."""
        # Without the steep k^−1.5 it interpolates well.
        scaled = transfer * np.sqrt(self.linear.primordial * self.linear.k**3)
        return partial(_steepened, self.table(scaled))

    @property
    def curvature(self) -> Factor:
        """The root of the primordial spectrum of ζ, in (Mpc/h)^1.5."""
        return self.amplitude(np.ones_like(self.linear.k))

    def realised(self, n: int, transfer: np.ndarray) -> Modes:
        """The linear field of a transfer function, on an n³ grid."""
        noise = self.noise.modes(n, self.box_size, self.layout)
        return noise * self.amplitude(transfer) * self.box_size**-1.5

    def linear_power(self, n: int, transfers: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """The `shell_averages` of an n³ grid, with each transfer function's power."""
        powers = {name: partial(_squared, self.amplitude(t)) for name, t in transfers.items()}
        return shell_averages(n, self.box_size, powers)

    def boost(self, sums: Sequence[np.ndarray], transfer: np.ndarray) -> Table:
        """√(P/P_linear), from each chunk's `cross_power` of a field with itself."""
        shells = self.linear_power(2 * len(sums[0]) + 1, {"P": transfer})
        return Table(shells["k"], np.sqrt(np.sum(sums, axis=0) / shells["modes"] / shells["P"]))


def _steepened(table: Table, k: np.ndarray) -> np.ndarray:
    return table(k) * k**-1.5


def _squared(factor: Factor, k: np.ndarray) -> np.ndarray:
    return factor(k) ** 2


@dataclass(frozen=True)
class Part:
    """The state of one component: Dask grids and dataframes, and a few numbers or lists of them."""

    fields: Mapping[str, Any] = field(default_factory=dict)
    scalars: Mapping[str, Any] = field(default_factory=dict)

    def updated(self, fields: Mapping[str, Any] | None = None, **scalars: Any) -> "Part":
        return Part({**self.fields, **(fields or {})}, {**self.scalars, **scalars})


@dataclass(frozen=True)
class State:
    """Everything that a checkpoint holds.

    Positions and densities are those at the scale factor `a`. Momenta lag behind them, at the
    scalar `a_kick` of their part. Only matter may be ahead of `a`, and never at an output.
    """

    a: float
    step: int
    parts: Mapping[str, Part]

    @property
    def a_matter(self) -> float:
        """The scale factor of cold matter's positions."""
        return float(self.parts[INTERVAL].scalars["a_end"]) if INTERVAL in self.parts else self.a

    def fields(self) -> dict[tuple[str, str], Any]:
        """Every collection, by the names of its part and its field."""
        parts = self.parts.items()
        return {(name, key): value for name, part in parts for key, value in part.fields.items()}

    def with_fields(self, fields: Mapping[tuple[str, str], Any]) -> "State":
        """The same state, holding exactly these collections."""
        parts = {
            name: replace(part, fields={k: v for (own, k), v in fields.items() if own == name})
            for name, part in self.parts.items()
        }
        return replace(self, parts=parts)

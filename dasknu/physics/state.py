"""What a run is set in, and what changes as it goes."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dasknu.parallel.layout import Layout
from dasknu.parallel.modes import Modes, Table
from dasknu.physics.background import Background
from dasknu.physics.linear import LinearTheory
from dasknu.physics.noise import Noise

REPORT = "report"
"""The field in which a part leaves small per-chunk results for its own `digest`."""

MATTER = "matter"


@dataclass(frozen=True)
class Setting:
    """The universe and the box that all components share."""

    linear: LinearTheory
    box_size: float
    """Mpc/h."""
    layout: Layout
    noise: Noise
    a_initial: float

    @property
    def background(self) -> Background:
        return self.linear.background

    def table(self, values: np.ndarray) -> Table:
        """A quantity of linear theory as a factor for `Modes`."""
        return Table(self.linear.k, values)

    def primordial(self, n: int) -> Modes:
        """The curvature perturbation on an n³ grid: times a transfer function, a linear field."""
        amplitude = np.sqrt(self.linear.primordial * self.linear.k**3 / self.box_size**3)
        noise = self.noise.modes(n, self.box_size, self.layout)
        return noise * self.table(amplitude) * _power_law


def _power_law(k: np.ndarray) -> np.ndarray:
    return k**-1.5


@dataclass(frozen=True)
class Part:
    """The state of one component: Dask grids and dataframes, and a few numbers."""

    fields: Mapping[str, Any] = field(default_factory=dict)
    scalars: Mapping[str, float] = field(default_factory=dict)

    def updated(self, fields: Mapping[str, Any] | None = None, **scalars: float) -> "Part":
        return Part({**self.fields, **(fields or {})}, {**self.scalars, **scalars})


@dataclass(frozen=True)
class State:
    """Everything that a checkpoint holds.

    Positions and densities are those at the scale factor `a`. Momenta lag behind them, at the
    scalar `a_kick` of their part.
    """

    a: float
    step: int
    parts: Mapping[str, Part]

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

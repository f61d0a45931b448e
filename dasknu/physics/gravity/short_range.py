"""What acts on cold matter's particles besides the mesh. Here that is nothing."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import dask.dataframe as dd

from dasknu.parallel.fourier.modes import Modes, Table
from dasknu.physics.state import Part
from dasknu.physics.time_steps import Integrator


@dataclass(frozen=True)
class ShortRange:
    """The interface of the short-range forces, and the force of `pm`."""

    integrator: Integrator

    is_mesh_alone: ClassVar[bool] = True
    """If not, `digest` must have a step's reports before the next step is built."""

    def left_to_mesh(self, potential: Modes, more: Table | None = None) -> Modes:
        """What the particles feel through the mesh of their own potential, times 1 + `more`."""
        return potential * Table(more.k, 1 + more.values) if more else potential

    def mesh_drift(self, a: float, a_next: float) -> float:
        """The drift (Mpc/h) that goes with the mesh's kick, and that `advance` leaves out."""
        return self.integrator.drift(a, a_next)

    def taken_over(self, part: Part, a_kick: float, early_share: float) -> Part:
        """Ready for a first step, of whose kick from `a_kick` the early force gave this share."""
        return part

    def advance(self, part: Part, a_kick: float, a: float, a_next: float) -> Part:
        """Finish a step, in which the mesh has kicked from `a_kick`. It consumes `part`.

        A `REPORT` of its own must depend on the one that it replaces.
        """
        return part

    def synchronised(self, part: Part, particles: dd.DataFrame, a: float) -> dd.DataFrame:
        """`particles`, whose momenta it may overwrite, with its own kicks brought up to `a`."""
        return particles

    def digest(self, part: Part, reports: Sequence[Any]) -> Part:
        return part

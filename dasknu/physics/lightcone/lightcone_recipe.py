"""What a light cone needs, known before anything runs."""

from dataclasses import dataclass
from functools import cached_property
from math import ceil, pi

import numpy as np

from dasknu.parallel.chunks.layout import Layout
from dasknu.physics.footprint import Footprint
from dasknu.physics.lightcone.shells import Shells, distance, scale_factor_at
from dasknu.physics.matter.matter_recipe import MatterRecipe
from dasknu.physics.time_steps import Schedule, scale_factor

_COUNTABLE = 1000
"""Sides of the box. A deeper cone's copies are estimated from its volume."""


@dataclass(frozen=True)
class LightconeRecipe:
    shells: Shells
    observer: tuple[float, ...]
    """Fractions of the box."""
    source_redshifts: tuple[float, ...]
    """Ascending."""
    matter: MatterRecipe
    schedule: Schedule
    neutrino_grid: int
    """Cells per side of the finest; 0 without massive neutrinos."""

    @property
    def boxes(self) -> float:
        """The cone's volume over the box's: how often it meets a particle, on average."""
        return 4 * pi / 3 * (self.shells.depth / self.matter.box_size) ** 3

    @cached_property
    def copies(self) -> int:
        """Of the box, that the cone reaches."""
        if (reach := self.shells.depth / self.matter.box_size) > _COUNTABLE:
            return round(self.boxes)
        walls = np.arange(-ceil(reach) - 1, ceil(reach) + 2)
        x, y, z = (np.maximum(abs(walls + 0.5 - at) - 0.5, 0) ** 2 for at in self.observer)
        return int(np.searchsorted(np.sort(z), reach**2 - x[:, None] - y).sum())

    @property
    def count_type(self) -> np.dtype:
        """Holds the particles of a pixel with thousands of times the mean."""
        density = (self.matter.per_side / self.matter.box_size) ** 3
        return np.dtype("u4" if density * self.shells.volumes[-1] < 2**20 else "u8")

    def _touched(self, steps: int) -> int:
        """The most shells that this many steps in a row pass through."""
        shells = self.shells
        a = np.linspace(scale_factor(shells.max_redshift), 1, 33)
        clock = [self.schedule.clock(each) for each in a.tolist()]
        longest = np.max(-np.diff(distance(shells.background, a)) / np.diff(clock))
        return min(ceil(steps * longest / shells.width) + 1, shells.count)

    def maps_bytes(self, layout: Layout) -> int:
        """Of each chunk in a step: it makes whole maps, and gets as much again from the others."""
        # The neutrinos of one time count in the steps on both sides of it.
        neutrinos = 4 * self._touched(2) if self.neutrino_grid else 0
        made = self.shells.pixels * (self.count_type.itemsize * self._touched(1) + neutrinos)
        return made * (1 + (layout.count > 1))

    def cautions(self) -> list[str]:
        depth, box = self.shells.depth, self.matter.box_size
        if 2 * depth <= box:
            return []
        once = 1 / scale_factor_at(self.shells.background, box / 2) - 1
        return [
            f"The light cone reaches {self.copies:,} copies of the box, so structure repeats "
            f"beyond z = {once:.2g}, most plainly along the box's axes. That adds to the scatter "
            f"of C_ell. A box_size of {ceil(2 * depth)} Mpc/h would hold the cone whole."
        ]

    def footprint(self, layout: Layout) -> Footprint:
        pixels, n, size = self.shells.pixels, self.neutrino_grid, self.count_type.itemsize
        held = pixels * (size + 4 * bool(n)) * self._touched(2 if n else 1)
        # Their sums, the particles' old positions, and the neutrinos' grid.
        added = (
            self.maps_bytes(layout) * layout.count + held + 12 * self.matter.per_side**3 + 4 * n**3
        )
        stored = 4 * pixels * (self.shells.count * (1 + bool(n)) + len(self.source_redshifts))
        scratch = 8 * pixels * (len(self.source_redshifts) + 2)
        return Footprint(held, added, scratch, stored_once=stored)

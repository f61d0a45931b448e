"""The slow neutrinos as δf particles, and the sums that compare them with a field."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from dasknu.parallel.chunks.blocks import Blocks, map_chunks
from dasknu.parallel.fourier.modes import Modes
from dasknu.physics.fields.spectra import cross_power
from dasknu.physics.neutrinos.kinetic.fit import Comparison
from dasknu.physics.neutrinos.method import Moment
from dasknu.physics.neutrinos.particles import thermal
from dasknu.physics.neutrinos.particles.sampled import Particles
from dasknu.physics.state import Part


@dataclass(frozen=True)
class Slow(Particles):
    """Its part has the scalars `a_kick`, `subtracted`, and `is_measured` for the coming step."""

    def _subtracted(self, part: Part) -> float:
        return float(part.scalars["subtracted"])

    def _is_due_for_sorting(self, part: Part) -> bool:
        return bool(part.scalars["is_measured"])

    def overlap(self, part: Part) -> Blocks:
        recipe = part.fields["particles"], self._temperature, self.population
        return map_chunks("deposit", thermal.overlap, *recipe)

    def density_sums(
        self, part: Part, a: float, guess: Callable[[], Modes], before: Moment, is_quiet: bool
    ) -> Blocks:
        """`compared` with a `guess` at what they add to δ at `a`, one step after `before`.

        If it `is_quiet`, it has far less noise, and costs as much as several steps. The guess is
        made last, to take no memory until then.
        """
        particles, linear = part.fields["particles"], self.setting.linear
        rest = self._missed(part, a, before.potential)
        if is_quiet:
            growth = self.setting.table(linear.delta_cb(a) / linear.delta_cb(before.a))
            now = replace(before, a=a, matter=before.matter * growth)
            weighed, known = self._quieted(part, particles, now)
            rest += known
        else:
            weighed = self._weighed(part, particles, a)
        mesh = self._force_mesh if is_quiet else self._mesh
        return compared([self._deposited(weighed, a, mesh) + rest], [guess()])

    def momentum_sums(self, part: Part, guess: Iterable[Modes]) -> Blocks:
        """The same for what they add to (ρ + P) u/ρ̄, at the time of their momenta."""
        particles, a = part.fields["particles"], part.scalars["a_kick"]
        weighed = self._weighed(part, particles, a)
        moving = (
            map_chunks("deposit", thermal.with_momentum, weighed, particles, c, a) for c in range(3)
        )
        return compared((self._deposited(each, a, self._mesh) for each in moving), guess)


def compared(measured: Iterable[Modes], guessed: Iterable[Modes]) -> Blocks:
    """A chunk's `Comparison` for each component."""
    sums = []
    for pair in zip(measured, guessed, strict=True):
        found, guess = (Modes.of(each.evaluate(), each.box_size) for each in pair)
        sums += [cross_power(guess, guess), cross_power(guess, found), cross_power(found, found)]
    return map_chunks("spectrum", _comparisons, *sums)


def _comparisons(*sums: np.ndarray) -> list[Comparison]:
    size = len(Comparison._fields)
    return [Comparison(*sums[first : first + size]) for first in range(0, len(sums), size)]

"""Linear neutrinos on the grid, whose slow momenta later become particles (Brandbyge and
Hannestad)."""

from dataclasses import dataclass

import numpy as np

from dasknu.parallel.fourier.modes import Modes, Table
from dasknu.physics.linear.free_streaming import Tail, density_response
from dasknu.physics.neutrinos.method import Moment, View
from dasknu.physics.neutrinos.particles import thermal
from dasknu.physics.neutrinos.particles.sampled import Particles
from dasknu.physics.state import Part

_NODES = 16
"""The wavenumbers, even in ln k, at which the fast momenta's smooth share is integrated."""


@dataclass(frozen=True)
class Hybrid(Particles):
    """From `a_start` on, momenta up to the population's `q_max` are particles."""

    a_start: float = 1 / 11

    @property
    def switches(self) -> tuple[float, ...]:
        return (self.a_start,)

    def switch(self, part: Part, a: float, matter: Modes) -> Part:
        if self.resolves_momenta:
            return super().switch(part, a, matter)
        linear, s, cut = self.setting.linear, self.species, self.population.q_max
        # The heating that gives the slow momenta their own linear density.
        slow = (1 - self._fast_share(a)) / thermal.heated_share(a, self._temperature, cut)
        return self.released(a, linear.delta_nu(a, s) * slow, linear.theta_nu(a, s) * slow)

    def _fast_share(self, a: float, carried: float = 0.0) -> np.ndarray:
        """The share of the linear δρ that the fast momenta hold, over linear theory's k."""
        setting, linear = self.setting, self.setting.linear
        k = np.geomspace(linear.k[0], linear.k[-1], _NODES)
        past, everyone = density_response(setting.background, self.mean, a, k)
        tail = Tail(self.population.q_max, carried)
        _, fast = density_response(setting.background, self.mean, a, k, tail)
        # ψ goes as δ_cb/a, and is steady before the run.
        times = np.maximum(past, setting.a_initial)
        potential = np.array([setting.table(linear.delta_cb(t))(k) / t for t in times.tolist()]).T
        shares = (fast * potential).sum(axis=1) / (everyone * potential).sum(axis=1)
        return Table(k, shares)(linear.k)

    def _fast(self, part: Part, a: float) -> Modes:
        # Plain particles count the neutrinos that the flow takes across the cut; δf ones do not.
        carried = 1 - self._subtracted(part)
        delta = self.setting.linear.delta_nu(a, self.species)
        return self.setting.realised(self.n, delta * self._fast_share(a, carried))

    def contrast(self, part: Part, a: float, matter: Modes) -> Modes:
        field = super().contrast(part, a, matter)
        return field + self._fast(part, a) if part.fields else field

    def view(self, part: Part, now: Moment) -> View:
        slow = super().view(part, now)
        if not slow.subsamples:
            return slow
        fast = self._fast(part, now.a)
        return View(slow.contrast + fast, subsamples=tuple(each + fast for each in slow.subsamples))

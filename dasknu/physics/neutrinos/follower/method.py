"""A species as a mixture of two fields, each scaled to it by linear theory's ratio.

A very light species follows the potential, and so cold matter. One that is as heavy as the leader
has the leader's field. In between, its non-linear clustering is a share of the leader's. It is
exact in linear theory, has no state, and changes smoothly with the masses.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dasknu.parallel.fourier.modes import Modes, Table, to_grids, to_modes
from dasknu.physics.neutrinos.method import Method, Moment, View
from dasknu.physics.state import Part

Transfer = Callable[[float, int], np.ndarray]
"""Of linear theory, from the scale factor and the species."""

_GREATEST_RATIO = 1.5
"""Of its transfer function to the leader's, for where that crosses zero. Elsewhere the lighter
species has the smaller one, or up to 4/3 of it while it is relativistic."""


@dataclass(frozen=True)
class Follower(Method):
    leader: int
    """That species' index in the background's."""
    share: float
    """Of its field that comes from the leader's."""

    def _gain(self, transfer: Transfer, a: float) -> Table:
        """The factor on the leader's field."""
        own, led = transfer(a, self.species), transfer(a, self.leader)
        ratio = own * led / np.maximum(np.abs(led), np.abs(own) / _GREATEST_RATIO) ** 2
        return self.setting.table(self.share * ratio)

    def _rest(self, transfer: Transfer, a: float, matter: Modes) -> Modes:
        """What does not come from the leader."""
        led = self._gain(transfer, a).values * transfer(a, self.leader)
        return self.following(transfer(a, self.species) - led, a, matter)

    def contrast(self, part: Part, a: float, matter: Modes) -> Modes:
        return self._rest(self.setting.linear.delta_nu, a, matter)

    def contrast_among(self, contrasts: Sequence[Modes], a: float) -> Modes:
        gain = self._gain(self.setting.linear.delta_nu, a)
        return contrasts[self.species] + contrasts[self.leader] * gain

    def view(self, part: Part, now: Moment) -> View:
        """Its velocity is still in modes."""
        theta = self._rest(self.setting.linear.theta_nu, now.a, now.matter)
        potential = theta.inverse_laplacian().on(self.n).below_nyquist()
        flow = [potential.derivative(axis) for axis in range(3)]
        return View(self.contrast(part, now.a, now.matter).on(self.n), flow)

    def view_among(self, views: Sequence[View], a: float) -> View:
        gain, box = self._gain(self.setting.linear.theta_nu, a), self.setting.box_size
        pairs = zip(*(views[s].velocity or () for s in (self.species, self.leader)), strict=True)
        velocity = [to_grids(own + to_modes(led, box) * gain)[0] for own, led in pairs]
        return View(self.contrast_among([each.contrast for each in views], a), velocity)

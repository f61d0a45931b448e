"""Linear neutrinos in the potential of the non-linear matter (Ali-Haïmoud and Bird).

They take the phases that matter has now. Their amplitude at each |k| is CLASS's, plus the response
of the free-streaming integral to the history of the potential's excess over linear theory. That
history is kept at a few wavenumbers, as the boost √(P_cb/P_linear) and the neutrinos' own excess.
"""

from dataclasses import dataclass
from functools import cached_property
from math import log, pi
from typing import Any

import numpy as np

from dasknu.parallel.fourier.modes import Modes, Table
from dasknu.physics.fields import spectra
from dasknu.physics.linear.free_streaming import density_response
from dasknu.physics.neutrinos.method import Method, Moment
from dasknu.physics.state import REPORT, Part
from dasknu.physics.universe.background import H0

_NODES = 24
"""The wavenumbers, even in ln k, at which the response is integrated. It is smooth between them."""


@dataclass(frozen=True)
class LinearResponse(Method):
    @cached_property
    def _k(self) -> np.ndarray:
        """h/Mpc."""
        return 2 * pi / self.setting.box_size * np.geomspace(1, self.n / 2, _NODES)

    def _at_nodes(self, values: np.ndarray) -> np.ndarray:
        return self.setting.table(values)(self._k)

    def _boost(self, part: Part, a: float) -> np.ndarray:
        """At `a`, one step past the last that was measured, by a power law."""
        times, boosts = part.scalars["times"], np.array(part.scalars["boosts"][-2:])
        if len(times) < 2:
            return boosts[-1]
        lever = min((log(a) - times[-1]) / (times[-1] - times[-2]), 2)
        return boosts[1] * (boosts[1] / boosts[0]) ** lever

    def _potential(self, a: float, boost: np.ndarray, excess: Any) -> np.ndarray:
        """The excess of ψ over linear theory, for unit curvature."""
        cold = (boost - 1) * self._at_nodes(self.setting.linear.delta_cb(a))
        source = self.setting.background.Omega_cb * cold + self.mean.Omega * self.mean.r(a) * excess
        return -1.5 * H0**2 * source / (a * self._k**2)

    def _excess(self, part: Part, a: float, boost: np.ndarray) -> np.ndarray:
        """The excess of δ_ν over linear theory, for unit curvature."""
        history = part.scalars
        times = [*history["times"], log(a)]
        potentials = np.array(
            [*history["potentials"], self._potential(a, boost, np.array(history["excess"]))]
        )
        past, weights = density_response(self.setting.background, self.mean, a, self._k)
        rows = [np.interp(np.log(past), times, column, left=0) for column in potentials.T]
        return (weights * rows).sum(axis=1)

    def contrast(self, part: Part, a: float, matter: Modes) -> Modes:
        linear = self.setting.linear
        delta_nu = linear.delta_nu(a, self.species)
        if not part.scalars:
            return self.setting.realised(self.n, delta_nu)
        field = matter * self.setting.table(delta_nu / linear.delta_cb(a))
        boost = self._boost(part, a)
        return field * Table(
            self._k, (1 + self._excess(part, a, boost) / self._at_nodes(delta_nu)) / boost
        )

    def advance(self, part: Part, now: Moment, a_next: float) -> Part:
        matter = now.matter.on(min(self.n, now.matter.n))
        return part.updated({REPORT: spectra.cross_power(matter, matter)}, a_measured=now.a)

    def digest(self, part: Part, reports: list[Any]) -> Part:
        a, history = part.scalars["a_measured"], part.scalars
        boost = self.setting.boost(reports, self.setting.linear.delta_cb(a))(self._k)
        excess = self._excess(part, a, boost) if "times" in history else np.zeros(_NODES)
        latest = {
            "times": log(a),
            "boosts": boost.tolist(),
            "potentials": self._potential(a, boost, excess).tolist(),
        }
        grown = {name: [*history.get(name, []), value] for name, value in latest.items()}
        return part.updated(None, excess=excess.tolist(), **grown)

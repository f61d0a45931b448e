"""Neutrinos as a non-linear fluid on a grid.

With D = ρ/ρ̄, Π = P/ρ̄, r = a³ρ̄(a)/ρ̄(1) and J = a r (D + Π) u:

    D'   = −∂·J/(a r) + 3ℋ(wD − Π)
    J_i' = −∂_j[J_i J_j/(a r (D + Π))] − a r [∂_i Π + ∂_j(W σ_ij) + (D + Π) ∂_i ψ]

The first term of each is the drift, and the rest is the kick. ψ is lowered by
`Background.gauge_loss`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from math import isfinite, log, sqrt
from typing import Any, NamedTuple

import dask.array as da
import numpy as np

from dasknu.errors import RunError
from dasknu.parallel.chunks.blocks import Blocks, map_chunks
from dasknu.parallel.fourier.modes import Modes, Table, to_grids, to_modes
from dasknu.parallel.kernels import threads
from dasknu.parallel.kernels.buffers import writable
from dasknu.parallel.kernels.jit import kernel
from dasknu.physics import time_steps
from dasknu.physics.fields import spectra
from dasknu.physics.hydro import update as hydro
from dasknu.physics.hydro.smoothing import Survey
from dasknu.physics.hydro.sources import Kick
from dasknu.physics.neutrinos.fluid.closure import Closure, Source
from dasknu.physics.neutrinos.fluid.courant import COURANT, sound_speed
from dasknu.physics.neutrinos.method import NO_LIMIT, Method, Moment, StepLimit, View
from dasknu.physics.state import REPORT, Part
from dasknu.physics.units import LIGHT_SPEED

FIELDS = ("delta", "jx", "jy", "jz")

SHARPENED_TO = 5.0
"""The (k × cell)² at which the sharpening of the forces has faded by half."""

_SECOND_ORDER, _FOURTH_ORDER = 0.1, 0.015
"""The sharpening's terms in (k × cell)² and in its square. Averaged over directions, a central
divergence is low by the first. The second is mostly the gradient's."""

_SLIVER = 1.002
"""A step that multiplies a by less than this, as between two close outputs, would make a poor base
line for the changes of the potential and of the closure's source."""

_PLAUSIBLE = 6.0
"""A cell faster than sound by more than this many times the rms speed is smoothed."""

_RUNAWAY = 0.2
"""A speed, in units of c, that no bulk flow reaches unless the scheme has failed."""


class FluidReport(NamedTuple):
    """What one chunk reports of a step."""

    survey: Survey
    power: np.ndarray | None = None
    """Its share of the `cross_power` of δ with itself, if the closure needs that."""


@dataclass(frozen=True)
class Fluid(Method):
    """The method for one species. Until `a_start` it follows matter by the linear ratio."""

    closure: Closure
    a_start: float
    gradient_order: int = 4
    accuracy: float = 1.0
    max_subcycles: int = 8
    scheme: str = "maccormack"
    force_cutoff: float | None = None
    """The k (h/Mpc) at which the force on the fluid has fallen, as a Gaussian, to 1/e."""
    sharpened_to: Callable[[float], float] | None = None
    """From a, what takes the place of `SHARPENED_TO`."""

    @property
    def switches(self) -> tuple[float, ...]:
        return (self.a_start,)

    def _w(self, a: float) -> float:
        return float(self.mean.w(a))

    def _ar(self, a: Any) -> Any:
        return a * self.mean.r(a)

    def _inertia(self, a: float) -> float:
        """J/(D u)."""
        return float(self._ar(a)) * (1 + self._w(a))

    def _linear(self, a: float, matter: Modes) -> tuple[Modes, Modes]:
        """δ and the velocity's potential, by the linear ratios."""
        linear = self.setting.linear
        delta, theta = linear.delta_nu(a, self.species), linear.theta_nu(a, self.species)
        potential = self.following(theta, a, matter).inverse_laplacian()
        return self.following(delta, a, matter), potential

    def _linear_fields(self, a: float, matter: Modes) -> tuple[Modes, list[Modes]]:
        delta, potential = (field.on(self.n) for field in self._linear(a, matter))
        return delta, [potential.derivative(axis) for axis in range(3)]

    def switch(self, part: Part, a: float, matter: Modes) -> Part:
        delta, velocity = self._linear_fields(a, matter)
        fluid = _in_turn(delta, *(component * self._inertia(a) for component in velocity))
        fields: dict[str, Any] = dict(zip(FIELDS, fluid, strict=True))
        fields[REPORT] = self._report(hydro.survey(fluid), fluid[0])
        return Part(fields, {"a": a, "a_kick": a, "turn": 0})

    def contrast(self, part: Part, a: float, matter: Modes) -> Modes:
        if not part.fields:
            delta, _ = self._linear(a, matter)
            return delta
        return to_modes(part.fields["delta"], self.setting.box_size)

    def _courant_step(self, part: Part, a: float) -> StepLimit:
        sound, flow = sound_speed(self._w(a), part.scalars["densest"]), part.scalars["fastest"]
        step = COURANT * self.cell / (sound + flow) / self.accuracy
        return StepLimit(step, "sound" if sound > flow else "flow")

    def longest_step(self, part: Part, a: float, a_output: float) -> StepLimit:
        if not part.fields:
            return NO_LIMIT
        step = self._courant_step(part, a)
        return StepLimit(self.max_subcycles * step.span, step.limiter)

    def _kick(self, a0: float, a1: float, a_force: float) -> Kick:
        impulse = time_steps.integral(self.setting.background, self._ar, a0, a1)
        scheme = self.cell, self.gradient_order, self.closure.local_stress
        return Kick(impulse, 3 * log(a1 / a0), self._w(a_force), *scheme)

    def _drift(self, part: Part, a0: float, a1: float, turn: int) -> hydro.Drift:
        time = time_steps.integral(self.setting.background, lambda a: 1 / self._ar(a), a0, a1)
        plausible = sound_speed(self._w(a1)) + _PLAUSIBLE * part.scalars["rms_speed"]
        return hydro.Drift(time, turn, plausible * self._inertia(a1), self.scheme)

    def _source(self, a: float, delta: da.Array, modes: Modes) -> Source:
        return self.closure.source(self.mean.equivalent_mass, a, delta, modes)

    def _earlier(self, part: Part) -> Source | None:
        """The closure's source in the last step, if it needs that."""
        if (grid := part.fields.get("source")) is None:
            return None
        return Source(part.scalars["a_source"], grid, to_modes(grid, self.setting.box_size))

    def _closed(self, part: Part, now: Source, before: Source | None) -> tuple[Modes, Modes]:
        boost = Table(*np.array(part.scalars["boost"])) if "boost" in part.scalars else None
        pressure, stress = self.closure.fields(self.setting, self.species, now, boost, before)
        return self._sharpened(pressure, now.a), self._sharpened(stress, now.a)

    def _sharpened(self, source: Modes, a: float) -> Modes:
        """A source of force, raised by as much as MacCormack's divergence will lose of it."""
        if self.scheme != "maccormack" or self.gradient_order == 2:
            return source
        limit = self.sharpened_to(a) if self.sharpened_to else SHARPENED_TO
        return source * partial(_sharpening, self.cell, limit)

    def _report(self, survey: Blocks, delta: da.Array) -> Blocks:
        """Each chunk's `FluidReport`."""
        if not self.closure.needs_boost:
            return map_chunks(survey.label, FluidReport, survey)
        modes = to_modes(delta, self.setting.box_size)
        return map_chunks("spectrum", FluidReport, survey, spectra.cross_power(modes, modes))

    def felt(self, potential: Modes) -> Modes:
        """The potential within `force_cutoff`."""
        return potential * partial(_gaussian, self.force_cutoff) if self.force_cutoff else potential

    def _sources(self, part: Part, now: Moment, source: Source) -> list[da.Array]:
        speed2 = 3 * self.mean.adiabatic_sound_speed_squared(now.a)
        pull = 1 - speed2 * self.setting.background.gauge_loss(now.a)
        potential = self._sharpened(self.felt(now.potential.on(self.n) * pull), now.a)
        return _in_turn(potential, *self._closed(part, source, self._earlier(part)))

    def _extrapolated(
        self, potential: da.Array, other: da.Array, lever: float, after: Blocks | None
    ) -> da.Array:
        """`potential` plus `lever` times its excess over `other`, whose memory it takes if it
        comes `after` that one's last reader."""
        chunks = map_chunks(self.scheme, _extrapolate, potential, other, lever, after)
        return chunks.array(potential.shape[0])

    def advance(self, part: Part, now: Moment, a_next: float) -> Part:
        if not part.fields:
            return part
        background = self.setting.background
        tau0, tau1 = background.tau(now.a), background.tau(a_next)
        count = time_steps.whole_steps((tau1 - tau0) / self._courant_step(part, now.a).span)
        inner = background.a_of_tau(np.linspace(tau0, tau1, count + 1)[1:-1])

        fluid = [part.fields[name] for name in FIELDS]
        survey: Any = None
        a_kick, turn = part.scalars["a_kick"], int(part.scalars["turn"])
        source = self._source(now.a, fluid[0], now.own)
        sources = self._sources(part, now, source)
        potential, other = sources[0], part.fields.get("potential")
        a_other = part.scalars.get("a_potential", 0.0)
        is_sliver = a_next < _SLIVER * now.a
        for a0, a1 in pairwise([now.a, *map(float, inner), a_next]):
            if a0 > now.a:
                modes = to_modes(fluid[0], self.setting.box_size)
                before, source = source, self._source(a0, fluid[0], modes)
                closed = self._closed(part, source, before)
                sources = [potential, *_in_turn(*closed)]
                if other is not None:
                    lever, a_other = (a0 - now.a) / (now.a - a_other), a0
                    after = None if is_sliver else survey
                    sources[0] = other = self._extrapolated(potential, other, lever, after)
            middle = time_steps.midpoint(a0, a1)
            kick, drift = self._kick(a_kick, middle, a0), self._drift(part, a0, a1, turn)
            fluid, survey = hydro.kick_drift(fluid, sources, kick, drift, survey)
            a_kick, turn = middle, turn + 1

        fields = dict(zip(FIELDS, fluid, strict=True))
        fields[REPORT] = self._report(survey, fluid[0])
        part = part.updated(fields, a=a_next, a_kick=a_kick, turn=turn, substeps=count)
        if self.max_subcycles > 1 and not is_sliver:
            part = part.updated({"potential": potential}, a_potential=now.a)
        if self.closure.delay and not is_sliver:
            part = part.updated({"source": source.grid}, a_source=source.a)
        return part

    def digest(self, part: Part, reports: list[FluidReport]) -> Part:
        survey, a = Survey.merge([each.survey for each in reports]), part.scalars["a"]
        inertia = self._inertia(part.scalars["a_kick"])
        where = f"in the neutrino fluid at z = {1 / a - 1:.4g}"
        hint = "raise time_stepping.accuracy, or use a coarser neutrinos.grid"
        if survey.least <= 0:
            raise RunError(f"the density fell to zero or below {where}: {hint}")
        if not isfinite(survey.energy):
            raise RunError(f"a NaN or an infinity appeared {where}: {hint}")
        fastest = survey.fastest / inertia
        if fastest > _RUNAWAY:
            speed = f"a cell moves at {fastest * LIGHT_SPEED:.3g} km/s"
            raise RunError(f"the time step collapsed {where}, where {speed}: {hint}")
        if self.closure.needs_boost:
            linear = self.setting.linear.delta_nu(a, self.species)
            powers = [each.power for each in reports if each.power is not None]
            boost = self.setting.boost(powers, linear)
            part = part.updated(boost=[boost.k.tolist(), boost.values.tolist()])
        return part.updated(
            densest=survey.greatest,
            least_density=survey.least,
            fastest=fastest,
            rms_speed=sqrt(survey.energy / self.n**3) / inertia,
            cells_smoothed=survey.smoothed,
        )

    def view(self, part: Part, now: Moment) -> View:
        if not part.fields:
            contrast, flow = self._linear_fields(now.a, now.matter)
            return View(contrast, _in_turn(*flow))
        kick = self._kick(part.scalars["a_kick"], now.a, now.a)
        fluid = [part.fields[name] for name in FIELDS]
        sources = self._sources(part, now, self._source(now.a, fluid[0], now.own))
        delta, *velocity = hydro.synchronised(fluid, sources, kick, self._inertia(now.a))
        return View(to_modes(delta, self.setting.box_size), velocity)


def _in_turn(*fields: Modes) -> list[da.Array]:
    """As `to_grids`, with only one of them held both as modes and as a grid."""
    return [to_grids(field)[0] for field in fields]


def _gaussian(cutoff: float, k: np.ndarray) -> np.ndarray:
    return np.exp(-((k / cutoff) ** 2))


def _sharpening(cell: float, limit: float, k: np.ndarray) -> np.ndarray:
    """It fades around (k × cell)² = `limit`, beyond which it would only raise noise."""
    square = (k * cell) ** 2
    return 1 + (_SECOND_ORDER + _FOURTH_ORDER * square) * square / (
        1 + square**2 * square / limit**3
    )


def _extrapolate(now: np.ndarray, other: np.ndarray, lever: float, after: Any) -> np.ndarray:
    out = writable(other, after is not None)
    threads.over(out.size, _lever, out.reshape(-1), now.reshape(-1), np.float32(lever))
    return out


@kernel
def _lever(start: int, stop: int, other: np.ndarray, now: np.ndarray, lever: float) -> None:
    other, now = other[start:stop], now[start:stop]
    for p in range(len(now)):
        other[p] = now[p] + lever * (now[p] - other[p])

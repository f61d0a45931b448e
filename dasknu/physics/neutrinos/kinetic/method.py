"""The fluid with its slow momenta resolved.

A fluid fails in haloes because they capture the slowest neutrinos, whose pressure depends on how
they fell in. So the species is `Split`. The fast neutrinos are the fluid, with an equation of state
and a damping that follow from their distribution. The slow ones are δf particles.

The particles' own density is noisy, but nearly all of its signal is the fluid's density times a
function of |k|. They serve only to measure that function. Gravity and the outputs get the product.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import dask.array as da
import numpy as np

from dasknu.parallel.chunks.blocks import map_chunks
from dasknu.parallel.fourier import fft
from dasknu.parallel.fourier.modes import Modes, Table, to_grids, to_modes
from dasknu.parallel.kernels import threads
from dasknu.parallel.kernels.buffers import writable
from dasknu.physics.linear.split import Split
from dasknu.physics.neutrinos.fluid.solver import FIELDS, SHARPENED_TO, Fluid, FluidReport
from dasknu.physics.neutrinos.kinetic.fit import Comparison, fitted
from dasknu.physics.neutrinos.kinetic.slow import Slow
from dasknu.physics.neutrinos.method import Method, Moment, StepLimit, View
from dasknu.physics.neutrinos.particles.thermal import Overlap, SlowPopulation
from dasknu.physics.state import HOME, REPORT, Part

_CUT, _CUT_POWER, _HIGHEST_CUT = 2.9, 0.6, 4.0
"""The cut, in units of the temperature, from today's flows. The fluid's error falls as it rises,
and the particles' noise grows. Either way the result tends to the same."""

_TRAPPING = 0.16
"""The flows' share of the fast neutrinos' speed at which their damping has fallen by half."""

_SHARPEST = 16.0
"""What the fluid's `SHARPENED_TO` rises to as its damping ends. Clusters draw their power at half
the Nyquist frequency from the force above it. With the damping, such a force would be unstable."""

_MEASURED_EVERY = 4
"""Steps of gravity, besides those that end at an output."""

_TAPER = 0.6, 1.2
"""Shares of the Nyquist frequency between which the slow neutrinos' density fades out. At the
scale of its cells the fluid rings, which they must not amplify."""

_FASTEST_CHANGE = 2
"""A bound on the factor by which linear theory's θ changes between two kicks, for where it crosses
zero."""


class KineticReport(NamedTuple):
    """What one chunk reports. All chunks fill the same entries."""

    fluid: FluidReport
    squares: float | None = None
    """Σ p² of the slow particles, after a step."""
    overlap: Overlap | None = None
    """After a step in which they are measured."""
    density: list[Comparison] | None = None
    """Likewise."""
    momentum: list[Comparison] | None = None
    """After a step that ends at an output."""


@dataclass(frozen=True)
class Kinetic(Method):
    """Its part is the fluid's, with the field `particles` and the scalars that begin `slow_`."""

    whole: Fluid
    """The species as one fluid, which stands in until its start."""
    per_side: int
    outputs: tuple[float, ...]
    """Their scale factors."""
    slow_accuracy: float
    """What divides the slow neutrinos' `streaming_step`."""
    sharp_force: bool = True
    """Whether their force conserves energy, and the fluid's is sharpened up to higher k."""

    def _flow(self, a: float) -> float:
        """About cold matter's rms momentum along one axis, over the temperature."""
        b = self.setting.background
        speed = 8 * self.setting.linear.sigma8 * b.growth(a) * b.growth_rate(a) * b.hubble(a)
        return float(a * speed * self.mean.mass / self.mean.temperature)

    @cached_property
    def _split(self) -> Split:
        cut = min(_CUT * self._flow(1.0) ** _CUT_POWER, _HIGHEST_CUT)
        return Split(self.setting.linear, self.species, cut, self.whole.a_start)

    def _trapped(self, a: float) -> float:
        """Rises above 1 once haloes trap the neutrinos that resonate with them."""
        return (self._flow(a) / (_TRAPPING * (self._split.cut + 1))) ** 4

    def _delay(self, a: float) -> np.ndarray:
        """Landau's damping, which that ends."""
        return self._split.delay(a) / (1 + self._trapped(a))

    def _sharpened_to(self, a: float) -> float:
        return _SHARPEST + (SHARPENED_TO - _SHARPEST) / (1 + self._trapped(a))

    @cached_property
    def _fast(self) -> Fluid:
        split = self._split
        index = self.whole.closure.index or split.index
        closure = replace(self.whole.closure, name="polytropic", index=index, delay=self._delay)
        fast = replace(
            self.whole, setting=replace(self.setting, linear=split.fast), closure=closure
        )
        return replace(fast, sharpened_to=self._sharpened_to) if self.sharp_force else fast

    @cached_property
    def _slow(self) -> Slow:
        population = SlowPopulation(3 * self._split.cut, self._split.cut)
        sampling = self.per_side, True, self.slow_accuracy, population, True
        return Slow(
            self.setting, self.species, self.n, *sampling, conserves_energy=self.sharp_force
        )

    @property
    def switches(self) -> tuple[float, ...]:
        return self.whole.switches

    def switch(self, part: Part, a: float, matter: Modes) -> Part:
        part = self._fast.switch(part, a, matter)
        if a == self.setting.a_initial:
            matter = self.setting.realised(self.n, self.setting.linear.delta_cb(a))
        particles = self._slow.perturbed(a, matter).fields["particles"]
        report = map_chunks("deposit", KineticReport, part.fields[REPORT])
        fields = {"particles": particles, REPORT: report}
        scalars = {HOME: self.n, "slow_kick": a, "slow_subtracted": 1.0, "slow_unmeasured": 0}
        return part.updated(fields, **scalars)

    def _particles(self, part: Part, is_measured: bool = False) -> Part:
        scalars = {
            "a_kick": part.scalars["slow_kick"],
            "subtracted": part.scalars["slow_subtracted"],
        }
        return Part({"particles": part.fields["particles"]}, scalars | {"is_measured": is_measured})

    def _fluid_contrast(self, part: Part) -> Modes:
        return to_modes(part.fields["delta"], self.setting.box_size)

    def _gain(self, part: Part, a: float, name: str) -> Table:
        """What the slow neutrinos add to the `density` or the `momentum`, over the fast ones."""
        k, gain = self.setting.linear.k, getattr(self._split.ratios(a), name)
        if f"slow_{name}" in part.scalars:
            gain = gain * Table(*np.array(part.scalars[f"slow_{name}"]))(k)
        fade = np.interp(k * self.cell / np.pi, _TAPER, (0, 1))
        return Table(k, gain * np.cos(np.pi / 2 * fade) ** 2)

    def _both(self, gain: Table) -> Table:
        return Table(gain.k, 1 + gain.values)

    def contrast(self, part: Part, a: float, matter: Modes) -> Modes:
        if not part.fields:
            return self.whole.contrast(part, a, matter)
        gain = self._both(self._gain(part, a, "density"))
        return self._fluid_contrast(part) * gain * self._split.fast_share(a)

    def longest_step(self, part: Part, a: float, a_output: float) -> StepLimit:
        if not part.fields:
            return self.whole.longest_step(part, a, a_output)
        return min(each.longest_step(part, a, a_output) for each in (self._fast, self._slow))

    def _for_fluid(self, now: Moment) -> Moment:
        """With the fluid's own contrast, which `contrast` only filtered."""
        return replace(now, own=now.own.unfiltered())

    def advance(self, part: Part, now: Moment, a_next: float) -> Part:
        if not part.fields:
            return part
        is_output, unmeasured = a_next in self.outputs, part.scalars["slow_unmeasured"] + 1
        is_measured = is_output or unmeasured == _MEASURED_EVERY
        pulled = replace(now, potential=self.whole.felt(now.potential))
        slow = self._slow.advance(self._particles(part, is_measured), pulled, a_next)
        part = self._fast.advance(part, self._for_fluid(now), a_next)
        overlap = density = momentum = None
        if is_measured:
            ratio = self.setting.table(
                self._split.ratios(a_next).density * self._split.fast_share(a_next)
            )
            density = self._slow.density_sums(
                slow, a_next, lambda: self._fluid_contrast(part) * ratio, pulled, is_output
            )
            overlap = self._slow.overlap(slow)
        if is_output:
            momentum = self._slow.momentum_sums(slow, self._momenta(part, slow.scalars["a_kick"]))
        entries = part.fields[REPORT], slow.fields[REPORT], overlap, density, momentum
        fields = {
            "particles": slow.fields["particles"],
            REPORT: map_chunks("spectrum", KineticReport, *entries),
        }
        unmeasured = 0 if is_measured else unmeasured
        return part.updated(fields, slow_kick=slow.scalars["a_kick"], slow_unmeasured=unmeasured)

    def _momenta(self, part: Part, a: float) -> Iterator[Modes]:
        """Linear theory's guess at the slow neutrinos' momentum at `a`, from the fluid's."""
        then, linear = part.scalars["a_kick"], self.setting.linear
        old, new = (self._split.slow_theta(t) * linear.delta_cb(t) for t in (then, a))
        guess = self._split.ratios(then).momentum * np.clip(
            new / old, 1 / _FASTEST_CHANGE, _FASTEST_CHANGE
        )
        guess *= self._split.fast_share(then) / (then * self._fast.mean.r(then))
        box = self.setting.box_size
        return (to_modes(part.fields[name], box) * self.setting.table(guess) for name in FIELDS[1:])

    def digest(self, part: Part, reports: list[KineticReport]) -> Part:
        part = self._fast.digest(part, [each.fluid for each in reports])
        if squares := [each.squares for each in reports if each.squares is not None]:
            self._slow.digest(self._particles(part), squares)
        if not (overlaps := [each.overlap for each in reports if each.overlap]):
            return part
        shared, alone = np.sum(overlaps, axis=0)
        found: dict[str, Any] = {}
        found["slow_subtracted"] = float(np.clip(shared / alone, 0, 1)) if alone else 0.0
        for name, sums in (
            ("slow_density", [each.density for each in reports if each.density]),
            ("slow_momentum", [each.momentum for each in reports if each.momentum]),
        ):
            if sums:
                table = fitted(sums, self.n, self.setting.box_size)
                found[name] = [table.k.tolist(), table.values.tolist()]
        return part.updated(None, **found)

    def view(self, part: Part, now: Moment) -> View:
        if not part.fields:
            return self.whole.view(part, now)
        a, box, share = now.a, self.setting.box_size, self._split.fast_share(now.a)
        fast = self._fast.view(part, self._for_fluid(now))
        own, slow = (
            to_grids(f)[0] for f in (fast.contrast, fast.contrast * self._gain(part, a, "density"))
        )
        delta = map_chunks(fft.LABEL, _summed, own, slow, share).array(self.n)
        gain = self._both(self._gain(part, a, "momentum"))
        inertia = share * (1 + self._fast.mean.w(a)) / (1 + self.mean.w(a))

        def velocity(flow: da.Array) -> da.Array:
            current = map_chunks(fft.LABEL, _times_density, flow, own, 1).array(self.n)
            (current,) = to_grids(to_modes(current, box) * gain * inertia)
            return map_chunks(fft.LABEL, _times_density, current, delta, -1).array(self.n)

        return View(to_modes(delta, box), [velocity(each) for each in fast.velocity or ()])


def _summed(fast: np.ndarray, slow: np.ndarray, share: float) -> np.ndarray:
    """δ of both, where the slow neutrinos' density is nowhere below zero."""

    def add_up(total: np.ndarray, other: np.ndarray) -> None:
        np.maximum(total, np.float32(1 - 1 / share), out=total)
        total += other
        total *= np.float32(share)

    threads.by_cell(add_up, whole := writable(slow), fast)
    return whole


def _times_density(field: np.ndarray, delta: np.ndarray, power: int) -> np.ndarray:
    """`field` was made for this alone."""
    operation, out = np.multiply if power > 0 else np.divide, writable(field)
    threads.by_cell(lambda cells, contrast: operation(cells, 1 + contrast, out=cells), out, delta)
    return out

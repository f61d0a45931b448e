"""Neutrinos as particles that sample their phase space. No closure is needed: this is the truth.

With δf weights, particles deposit only the distribution's departure from the background, which
removes nearly all shot noise. Spectra lose the rest by crossing subsamples of the particles.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import exp, isfinite
from typing import Any

import dask.dataframe as dd
import numpy as np

from dasknu.errors import RunError
from dasknu.parallel.chunks.blocks import Blocks, PerChunk, map_chunks
from dasknu.parallel.chunks.partitions import migrate, sort_by_row
from dasknu.parallel.fourier.modes import Modes
from dasknu.physics import time_steps
from dasknu.physics.gravity import motion
from dasknu.physics.gravity.mesh import SPLINE_SLOPE, Mesh
from dasknu.physics.linear.distribution import Distribution
from dasknu.physics.neutrinos.method import NO_LIMIT, Method, Moment, StepLimit, View
from dasknu.physics.neutrinos.particles import thermal
from dasknu.physics.neutrinos.particles.perturbation import Perturbation
from dasknu.physics.neutrinos.particles.streaming import streaming_step
from dasknu.physics.state import HOME, REPORT, Part

LABEL = "neutrinos"

_GRADIENT_ORDER = 8
"""Of differences. Free-streaming δ follows the force: 4 puts P_ν 15% low at half the Nyquist k."""

_SCATTER = 0.3
"""The variance of the δf weights, for each unit that the mean (q/T)² has gained."""

_SORTED_CELLS = 64**3
"""A grid up to this size stays in the cache, however the particles are ordered."""


@dataclass(frozen=True)
class Particles(Method):
    per_side: int
    weighted: bool = True
    accuracy: float = 1.0
    population: thermal.Population = thermal.Population()  # noqa: RUF009
    resolves_momenta: bool = False
    """Whether weighted particles start from, and outputs subtract, linear theory's δf."""
    subsamples: int = 2
    """Into which outputs split the particles, to remove and measure their noise."""
    conserves_energy: bool = True
    """Whether their force is the slope of a spline, or else read from finite differences."""

    @property
    def switches(self) -> tuple[float, ...]:
        return (self.setting.a_initial,)

    @cached_property
    def _mesh(self) -> Mesh:
        return Mesh(self.n, self.setting.box_size, self.setting.layout, 2, _GRADIENT_ORDER)

    @cached_property
    def _force_mesh(self) -> Mesh:
        if not self.conserves_energy:
            return self._mesh
        return replace(self._mesh, order=3, gradient_order=SPLINE_SLOPE)

    @property
    def _temperature(self) -> float:
        """T/m today: the thermal momentum per mass."""
        return self.mean.temperature / self.mean.mass

    def switch(self, part: Part, a: float, matter: Modes) -> Part:
        linear = self.setting.linear
        if self.resolves_momenta:
            return self.perturbed(a, self.setting.realised(self.n, linear.delta_cb(a)))
        return self.released(a, linear.delta_nu(a, self.species), linear.theta_nu(a, self.species))

    def _drawn(self) -> dd.DataFrame:
        setting, count = self.setting, self.per_side
        recipe = count, setting.noise.seed, self.species, self._temperature, self.population
        boxes, meta = PerChunk(setting.layout.real(count)), motion.empty_frame(count**3)
        drawn = map_chunks(LABEL, thermal.draw, boxes, *recipe, layout=setting.layout)
        return migrate(drawn.frame(meta), self.n, anywhere=True)

    def _perturbation(self, a: float) -> Perturbation:
        distribution = Distribution(self.setting.linear, self.species, a)
        return Perturbation(distribution, self.population.edge)

    def _weighted(self, chunks: Blocks) -> dd.DataFrame:
        meta = motion.empty_frame(self.per_side**3)
        return chunks.frame(meta.assign(crowding=meta["px"], excess=meta["px"]))

    def perturbed(self, a: float, matter: Modes) -> Part:
        """Weighted particles with the δf that linear theory gives to this contrast of `matter`."""
        particles, temperature = self._drawn(), self._temperature
        change = self._perturbation(a).at(particles, self._mesh, matter, temperature)
        chunks = map_chunks(
            LABEL, thermal.carrying, particles, change, temperature, self.population
        )
        return Part({"particles": self._weighted(chunks)}, {"a_kick": a, HOME: self.n})

    def released(self, a: float, delta: np.ndarray, theta: np.ndarray) -> Part:
        """Particles for the transfer functions of a heated and moving Fermi-Dirac distribution."""
        setting, mesh, particles = self.setting, self._mesh, self._drawn()

        def gradient(divergence: Modes) -> Any:
            potential = divergence.inverse_laplacian()
            return mesh.read(LABEL, particles, [potential.derivative(axis) for axis in range(3)])

        # Heating by Θ raises the number by 3Θ, and the energy by 3(1 + w)Θ.
        heating = setting.realised(self.n, delta / (3 * (1 + self.mean.w(a))))
        fields = gradient(setting.realised(self.n, theta)), mesh.read(LABEL, particles, [heating])
        if self.weighted:
            chunks = map_chunks(LABEL, thermal.tagged, particles, *fields, a, self._temperature)
            particles = self._weighted(chunks)
        else:
            shift = gradient(heating * (-3 / setting.box_size))
            chunks = map_chunks(LABEL, thermal.moved, particles, *fields, shift, a)
            particles = migrate(chunks.frame(particles), self.n, anywhere=True)
        return Part({"particles": particles}, {"a_kick": a, HOME: self.n})

    def _subtracted(self, part: Part) -> float:
        """How much of the background the δf weights take off. Any share leaves δ unbiased.

        That holds while the particles cover the background's momenta. Flows as fast as the thermal
        speed carry them off it, and the whole share would then add both noise and false structure.
        """
        if not self.weighted:
            return 0.0
        gained = part.scalars.get("squares", 0.0) - part.scalars.get("first_squares", 0.0)
        return exp(-_SCATTER * max(gained, 0) / self.per_side**3 / self._temperature**2)

    def _weighed(
        self, part: Part, particles: dd.DataFrame, a: float, known: Blocks | None = None
    ) -> Blocks:
        recipe = a, self._temperature, self.population, self._subtracted(part), known
        return map_chunks("deposit", thermal.weighed, particles, *recipe)

    def _deposited(self, weighed: Blocks, a: float, mesh: Mesh) -> Modes:
        scale = self.population.normalisation(a, self._temperature)
        return mesh.contrast(weighed, self.per_side**3, "weight") * scale

    def _quieted(self, part: Part, particles: dd.DataFrame, now: Moment) -> tuple[Blocks, Modes]:
        """The weighed particles less what linear theory expects of each, and that as a field.

        The field is the exact integral of what was taken off, so the sum has no bias whatever the
        expectation is worth. It fades as the flows outgrow linear theory.
        """
        perturbation = self._perturbation(now.a)
        matter = now.matter.on(self.n).below_nyquist() * self._subtracted(part) ** 2
        known = perturbation.at(particles, self._mesh, matter, self._temperature)
        field = matter * self.setting.table(perturbation.density)
        return self._weighed(part, particles, now.a, known), field

    def _missed(self, part: Part, a: float, potential: Modes) -> Modes:
        """What the density at `a` lacks because gravity came in kicks.

        The kicks are the trapezoidal rule for δ″ = (1 + w) ∇²ψ along each path. By Euler and
        Maclaurin, its error is a term from the last step, whatever the speed. Where neutrinos
        stream freely, that term is a large share of their small δ.
        """
        background, a_kick = self.setting.background, part.scalars["a_kick"]
        step = background.tau(a) - background.tau(a_kick**2 / a)
        inertia = self.population.inertia(a, self._temperature)
        return potential.on(self.n) * np.square * (-inertia * step**2 / 12)

    def contrast(self, part: Part, a: float, matter: Modes) -> Modes:
        if not part.fields:
            return self.setting.realised(self.n, self.setting.linear.delta_nu(a, self.species))
        return self._deposited(self._weighed(part, part.fields["particles"], a), a, self._mesh)

    def longest_step(self, part: Part, a: float, a_output: float) -> StepLimit:
        if not part.fields:
            return NO_LIMIT
        step = streaming_step(self._temperature, self.cell, a, a_output, self.resolves_momenta)
        return StepLimit(step / self.accuracy, "streaming")

    def _kicked(self, part: Part, now: Moment, a_kick: float, drift: float, consume: bool) -> Any:
        background, a = self.setting.background, now.a
        kick = time_steps.integral(background, np.positive, part.scalars["a_kick"], a_kick)
        speeds = motion.Relativistic(a, a_kick, background.gauge_loss(a))
        particles, mesh = part.fields["particles"], self._force_mesh
        return motion.kick_drift(particles, mesh, now.potential, kick, drift, speeds, consume)

    def advance(self, part: Part, now: Moment, a_next: float) -> Part:
        if not part.fields:
            return part
        middle = time_steps.midpoint(now.a, a_next)
        drift = time_steps.integral(self.setting.background, np.reciprocal, now.a, a_next)
        particles, squares = self._kicked(part, now, middle, drift, consume=True)
        if self._is_due_for_sorting(part) and self.n**3 > _SORTED_CELLS * self.setting.layout.count:
            particles = sort_by_row(particles, self.n, consume=True)
        return part.updated({"particles": particles, REPORT: squares}, a_kick=middle)

    def _is_due_for_sorting(self, part: Part) -> bool:
        return True

    def digest(self, part: Part, reports: list[float]) -> Part:
        """Each chunk reports one number: Σ p² of its particles."""
        if not isfinite(squares := sum(reports)):
            z = 1 / part.scalars["a_kick"] - 1
            raise RunError(
                f"a NaN or an infinity appeared in the neutrino particles at z = {z:.4g}"
            )
        first = part.scalars.get("first_squares", squares)
        return part.updated(squares=squares, first_squares=first)

    def view(self, part: Part, now: Moment) -> View:
        if not part.fields:
            return View(now.own)
        particles, _ = self._kicked(part, now, now.a, 0.0, consume=False)
        mesh, restored, subsamples = self._mesh.for_spectra(self.n), [], []
        if self.resolves_momenta:
            weighed, known = self._quieted(part, particles, now)
            restored = [known, self._missed(part, now.a, now.potential)]
        else:
            weighed = self._weighed(part, particles, now.a)
        for index in range(self.subsamples):
            some = map_chunks(
                "deposit", thermal.subsample_of, weighed, self.per_side, index, self.subsamples
            )
            field = sum(restored, self._deposited(some, now.a, mesh) * float(self.subsamples))
            subsamples.append(Modes.of(field.evaluate(), field.box_size))
        return View(
            sum(subsamples[1:], subsamples[0]) * (1 / self.subsamples), subsamples=tuple(subsamples)
        )

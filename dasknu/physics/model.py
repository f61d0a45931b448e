"""The universe's components, and the step that couples them. It builds graphs and does no I/O."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce
from math import isfinite
from operator import add
from typing import Any

from dasknu.errors import RunError
from dasknu.parallel.modes import Modes
from dasknu.parallel.particles import sort_by_row
from dasknu.physics import initial, matter
from dasknu.physics.background import H0
from dasknu.physics.mesh import Mesh
from dasknu.physics.neutrinos.protocol import Method, Moment
from dasknu.physics.state import HOME, MATTER, REPORT, Part, Setting, State
from dasknu.physics.stepping import Integrator, Schedule, Step, midpoint, whole_steps

_SORT_EVERY = 12
"""Steps between sorts of the particles into the mesh's order."""


@dataclass(frozen=True)
class Gravity:
    """The sources of gravity at one time, and their potential."""

    a: float
    matter: Modes
    neutrinos: Mapping[str, Modes]
    potential: Modes
    """In units of c²."""

    def moment(self, name: str) -> Moment:
        return Moment(self.a, self.matter, self.neutrinos[name], self.potential)


@dataclass(frozen=True)
class Model:
    setting: Setting
    per_side: int
    """Of the matter's particles."""
    mesh: Mesh
    schedule: Schedule
    integrator: Integrator
    neutrinos: Mapping[str, Method]
    """One method for each of the background's species, in their order, by the name of its part."""

    def initial_state(self) -> State:
        a = self.setting.a_initial
        particles = initial.zeldovich(self.setting, self.per_side, self.mesh)
        parts = {MATTER: Part({"particles": particles}, {"a_kick": a, HOME: self.mesh.n})}
        return State(a, 0, parts | {name: Part() for name in self.neutrinos})

    def densities(self, a: float) -> dict[str, float]:
        """Each part's comoving density, over today's critical density."""
        background = self.setting.background
        pairs = zip(self.neutrinos, background.species, strict=True)
        return {MATTER: background.Omega_cb} | {n: s.Omega * float(s.r(a)) for n, s in pairs}

    def gravity(self, state: State) -> Gravity:
        """Solve ∇²ψ = (3/2) H₀² Σ Ω δ / a."""
        a, parts, omega = state.a, state.parts, self.densities(state.a)
        cold = self.mesh.contrast(parts[MATTER].fields["particles"], self.per_side**3)
        hot = {name: m.contrast(parts[name], a, cold) for name, m in self.neutrinos.items()}
        sources = [field * omega[name] for name, field in ({MATTER: cold} | hot).items()]
        # On the finest grid, so that each component feels all that its own grid can hold.
        total = reduce(add, sorted(sources, key=lambda field: -field.n))
        return Gravity(a, cold, hot, total.inverse_laplacian() * (1.5 * H0**2 / a))

    def advance(self, state: State, a_next: float) -> State:
        """One leapfrog step: kick the momenta to the step's middle, then drift to its end."""
        gravity = self.gravity(state)
        # Neutrinos go first: the next step's length waits for their report, not for matter's.
        parts = {
            name: method.advance(state.parts[name], gravity.moment(name), a_next)
            for name, method in self.neutrinos.items()
        }
        cold, middle = state.parts[MATTER], midpoint(state.a, a_next)
        kick = self.integrator.kick(cold.scalars["a_kick"], middle, state.a)
        drift = self.integrator.drift(state.a, a_next)
        particles, squares = matter.kick_drift(
            cold.fields["particles"], self.mesh, gravity.potential, kick, drift
        )
        if state.step % _SORT_EVERY == _SORT_EVERY - 1:
            particles = sort_by_row(particles, self.mesh.n)
        parts[MATTER] = cold.updated({"particles": particles, REPORT: squares}, a_kick=middle)
        return State(a_next, state.step + 1, parts)

    def is_switching(self, a: float) -> bool:
        return any(a in method.switches for method in self.neutrinos.values())

    def switch(self, state: State) -> State:
        """Let the methods that change at this time do so."""
        due = {name: m for name, m in self.neutrinos.items() if state.a in m.switches}
        if not due:
            return state
        cold = self.gravity(state).matter
        parts = {name: m.switch(state.parts[name], state.a, cold) for name, m in due.items()}
        return replace(state, parts={**state.parts, **parts})

    def next_step(self, state: State, a_output: float) -> Step:
        """The next step towards `a_output`, short of any switch and within every limit."""
        a, background = state.a, self.setting.background
        switches = (s for method in self.neutrinos.values() for s in method.switches if s > a)
        stop = min([a_output, *switches])
        step = self.schedule.step(a, stop)
        for name, method in self.neutrinos.items():
            longest, limiter = method.longest_step(state.parts[name], a, a_output)
            tau = float(background.tau(a))
            if whole_steps((background.tau(step.a) - tau) / longest) > 1:
                left = float(background.tau(stop)) - tau
                step = Step(
                    float(background.a_of_tau(tau + left / whole_steps(left / longest))), limiter
                )
        return step

    def digest(self, name: str, part: Part, reports: list[Any]) -> Part:
        """A neutrino part after its chunks' reports. Raises `RunError` if they show a failure."""
        return self.neutrinos[name].digest(part, reports)

    def check_matter(self, a: float, reports: list[float]) -> None:
        if not isfinite(sum(reports)):
            raise RunError(f"a NaN or an infinity appeared in the particles at z = {1 / a - 1:.4g}")

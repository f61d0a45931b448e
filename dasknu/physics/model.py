"""The universe's components, and the step that couples them. It builds graphs and does no I/O."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Any

from dasknu.parallel.fourier.modes import Modes, Table
from dasknu.physics.matter.component import ColdMatter
from dasknu.physics.neutrinos.method import Method, Moment
from dasknu.physics.state import MATTER, Part, Setting, State
from dasknu.physics.step_hook import StepHook
from dasknu.physics.time_steps import Schedule, Step, midpoint, whole_steps
from dasknu.physics.universe.background import H0


@dataclass(frozen=True)
class Gravity:
    """The sources of gravity at one time, and their potentials in units of c²."""

    a: float
    contrasts: Mapping[str, Modes]
    potential: Modes
    on_matter: Modes
    """The potential less what the particles' pair force gives."""

    def moment(self, name: str) -> Moment:
        return Moment(self.a, self.contrasts[MATTER], self.contrasts[name], self.potential)


@dataclass(frozen=True)
class Model:
    setting: Setting
    schedule: Schedule
    matter: ColdMatter
    neutrinos: Mapping[str, Method]
    """One method for each of the background's species, in their order, by the name of its part."""
    linear_sources: bool = False
    """Whether photons, massless neutrinos, dark energy and the metric pull too."""

    def initial_state(self) -> State:
        parts = {MATTER: self.matter.initial(self.setting)} | {n: Part() for n in self.neutrinos}
        return State(self.setting.a_initial, 0, parts)

    def densities(self, a: float) -> dict[str, float]:
        """Each part's comoving density, over today's critical density."""
        background = self.setting.background
        pairs = zip(self.neutrinos, background.species, strict=True)
        return {MATTER: background.Omega_cb} | {n: s.Omega * float(s.r(a)) for n, s in pairs}

    def gravity(self, state: State, a_kick: float) -> Gravity:
        """Solve ∇²ψ = (3/2) H₀² Σ Ω δ / a, for a kick that brings the momenta to `a_kick`."""
        a, parts, omega = state.a, state.parts, self.densities(state.a)
        cold = self.matter.contrast(parts[MATTER], a)
        contrasts = {MATTER: cold}
        contrasts |= {name: m.contrast(parts[name], a, cold) for name, m in self.neutrinos.items()}
        own, *others = (
            field.inverse_laplacian() * (1.5 * H0**2 * omega[name] / a)
            for name, field in contrasts.items()
        )
        share = self._linear_share(parts[MATTER].scalars["a_kick"], a_kick, a)
        felt = self.matter.left_to_mesh(own, a, share)
        if share:
            own = own * Table(share.k, 1 + share.values)
        # On the finest grid, so that each component feels all that its own grid can hold.
        potential = reduce(add, sorted([own, *others], key=lambda field: -field.n))
        return Gravity(a, contrasts, potential, reduce(add, others, felt))

    def _linear_share(self, a0: float, a1: float, a: float) -> Table | None:
        """The linear sources' mean pull from `a0` to `a1`, over that of cold matter at `a`.

        They count only on scales where matter is linear, and so still has the initial phases.
        As a factor on its potential they need no field of their own.
        """
        if not self.linear_sources or a1 == a0:
            return None
        setting, kick = self.setting, self.matter.integrator.kick(a0, a1, a)
        matter = 1.5 * H0**2 * setting.background.Omega_cb / a * setting.linear.delta_cb(a)
        return setting.table(setting.linear.impulse(a0, a1) / (kick * matter))

    def advance(
        self, state: State, a_next: float, hooks: Mapping[str, StepHook] | None = None
    ) -> State:
        """One leapfrog step: every component is kicked by the same gravity, and then drifts.

        Computing the result overwrites the fields of `state`. `hooks` are by their parts' names.
        """
        gravity, old = self.gravity(state, midpoint(state.a, a_next)), state.parts
        # Neutrinos go first: the next step's length waits for their report, not for matter's.
        parts = {
            name: method.advance(old[name], gravity.moment(name), a_next)
            for name, method in self.neutrinos.items()
        }
        begun = {name: hook for name, hook in (hooks or {}).items() if hook.has_begun(a_next)}
        matter = reduce(lambda part, hook: hook.marked(part), begun.values(), old[MATTER])
        parts[MATTER] = self.matter.advance(matter, gravity.on_matter, state.a, a_next, state.step)
        for name, hook in begun.items():
            seen = old.get(name, Part()), parts[MATTER], self.neutrino_contrast(gravity)
            parts[name], parts[MATTER] = hook.advance(*seen, state.a, a_next)
        return State(a_next, state.step + 1, parts | {k: old[k] for k in old if k not in parts})

    def neutrino_contrast(self, gravity: Gravity) -> Modes | None:
        """Of all massive species as one, on the finest of their grids."""
        if not self.neutrinos:
            return None
        omega, n = self.densities(gravity.a), max(each.n for each in self.neutrinos.values())
        total = sum(omega[name] for name in self.neutrinos)
        return reduce(
            add, (gravity.contrasts[k].on(n) * (omega[k] / total) for k in self.neutrinos)
        )

    def is_switching(self, a: float) -> bool:
        return any(a in method.switches for method in self.neutrinos.values())

    def switch(self, state: State) -> State:
        """Let the methods that change at this time do so."""
        due = {name: m for name, m in self.neutrinos.items() if state.a in m.switches}
        if not due:
            return state
        cold = self.matter.contrast(state.parts[MATTER], state.a)
        parts = {name: m.switch(state.parts[name], state.a, cold) for name, m in due.items()}
        return replace(state, parts={**state.parts, **parts})

    def next_step(self, state: State, a_output: float) -> Step:
        """The next step towards `a_output`, short of any switch and within every limit."""
        a, background = state.a, self.setting.background
        switches = (s for method in self.neutrinos.values() for s in method.switches)
        stop = min(each for each in (a_output, self.matter.a_switch, *switches) if each > a)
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
        """The part after its chunks' reports. Raises `RunError` if they show a failure."""
        return (self.matter if name == MATTER else self.neutrinos[name]).digest(part, reports)

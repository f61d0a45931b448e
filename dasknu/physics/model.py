"""The universe's components, and the step that couples them. It builds graphs and does no I/O."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce
from math import isclose
from operator import add
from typing import Any

from dasknu.parallel.chunks.blocks import blocks_of
from dasknu.parallel.fourier.modes import Modes, Table
from dasknu.physics.matter import interval
from dasknu.physics.matter.component import ColdMatter
from dasknu.physics.neutrinos.method import Method, Moment
from dasknu.physics.state import INTERVAL, MATTER, Part, Setting, State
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
        cold = self._cold_contrast(state)
        alone = [m.contrast(parts[name], a, cold) for name, m in self.neutrinos.items()]
        contrasts = {MATTER: cold}
        contrasts |= {name: m.contrast_among(alone, a) for name, m in self.neutrinos.items()}
        own, *others = (
            field.inverse_laplacian() * (1.5 * H0**2 * omega[name] / a)
            for name, field in contrasts.items()
        )
        # While matter is ahead, the kick is the neutrinos' alone, and is centred on `a`.
        since = a**2 / a_kick if INTERVAL in parts else parts[MATTER].scalars["a_kick"]
        share = self._linear_share(max(since, self.setting.a_initial), a_kick, a)
        felt = self.matter.left_to_mesh(own, a, share)
        if share:
            own = own * Table(share.k, 1 + share.values)
        # On the finest grid, so that each component feels all that its own grid can hold.
        potential = reduce(add, sorted([own, *others], key=lambda field: -field.n))
        return Gravity(a, contrasts, potential, reduce(add, others, felt))

    def _cold_contrast(self, state: State) -> Modes:
        if INTERVAL in state.parts:
            return interval.contrast(state.parts[INTERVAL], self.setting, state.a)
        return self.matter.contrast(state.parts[MATTER], state.a)

    def _linear_share(self, a0: float, a1: float, a: float) -> Table | None:
        """The linear sources' mean pull from `a0` to `a1`, over that of cold matter at `a`.

        They count only on scales where matter is linear, and so still has the initial phases.
        As a factor on its potential they need no field of their own.
        """
        if not self.linear_sources or isclose(a0, a1, rel_tol=1e-12):
            return None
        setting, kick = self.setting, self.matter.integrator.kick(a0, a1, a)
        matter = 1.5 * H0**2 * setting.background.Omega_cb / a * setting.linear.delta_cb(a)
        return setting.table(setting.linear.impulse(a0, a1) / (kick * matter))

    def advance(
        self,
        state: State,
        a_next: float,
        hooks: Mapping[str, StepHook] | None = None,
        a_matter: float | None = None,
    ) -> State:
        """One leapfrog step: every component is kicked by the same gravity, and then drifts.

        Matter goes on to `a_matter`, if that is later, and then waits for the neutrinos.
        Computing the result overwrites the fields of `state`. `hooks` are by their parts' names.
        """
        if INTERVAL in state.parts:
            return self._caught_up(state, a_next)
        a, a_matter = state.a, a_matter or a_next
        gravity, old = self.gravity(state, midpoint(a, a_matter)), state.parts
        # Neutrinos go first: the next step's length waits for their report, not for matter's.
        parts = self._neutrinos_at(state, gravity, a_next)
        begun = {name: hook for name, hook in (hooks or {}).items() if hook.has_begun(a_matter)}
        matter = reduce(lambda part, hook: hook.marked(part), begun.values(), old[MATTER])
        taken = state.step - matter.scalars.get("waited", 0)
        potential, n = gravity.on_matter, max((m.n for m in self.neutrinos.values()), default=0)
        if is_split := a_matter > a_next:
            start = interval.grid_of(gravity.contrasts[MATTER], n)
            # Else the whole mesh's modes would be held throughout matter's step.
            potential = potential.after(blocks_of(start))
        parts[MATTER] = self.matter.advance(matter, potential, a, a_matter, taken)
        for name, hook in begun.items():
            seen = old.get(name, Part()), parts[MATTER], self.neutrino_contrast(gravity)
            parts[name], parts[MATTER] = hook.advance(*seen, a, a_matter)
        if is_split:
            end = interval.grid_of(self.matter.contrast(parts[MATTER], a_matter), n)
            parts[INTERVAL] = interval.opened(start, end, a, a_matter)
        return State(a_next, state.step + 1, parts | {k: old[k] for k in old if k not in parts})

    def _neutrinos_at(self, state: State, gravity: Gravity, a_next: float) -> dict[str, Part]:
        return {
            name: method.advance(state.parts[name], gravity.moment(name), a_next)
            for name, method in self.neutrinos.items()
        }

    def _caught_up(self, state: State, a_next: float) -> State:
        """A step of the neutrinos alone."""
        matter, gravity = state.parts[MATTER], self.gravity(state, midpoint(state.a, a_next))
        parts = {**state.parts, **self._neutrinos_at(state, gravity, a_next)}
        parts[MATTER] = matter.updated(waited=matter.scalars.get("waited", 0) + 1)
        if a_next == state.a_matter:
            del parts[INTERVAL]
        return State(a_next, state.step + 1, parts)

    def handed_over(self, state: State, a_next: float) -> State | None:
        """After the early force's last kick, if that is due before matter's step to `a_next`."""
        part = state.parts[MATTER]
        a_kick = self.matter.end_of_early_kick(part, state.a, a_next)
        if a_kick is None or INTERVAL in state.parts:
            return None
        potential = replace(self, matter=self.matter.early).gravity(state, a_kick).on_matter
        part = self.matter.handed_over(part, potential, state.a, a_kick)
        return replace(state, parts={**state.parts, MATTER: part})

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
        cold = self._cold_contrast(state)
        parts = {name: m.switch(state.parts[name], state.a, cold) for name, m in due.items()}
        return replace(state, parts={**state.parts, **parts})

    def end_of_matter(self, state: State, a_output: float) -> float | None:
        """Where matter's present or next step ends; None if it shares the neutrinos' steps."""
        if not self.schedule.is_fixed:
            return None
        if INTERVAL in state.parts:
            return state.a_matter
        return self.schedule.step(state.a, a_output).a

    def next_step(self, state: State, a_output: float) -> Step:
        """The next step towards `a_output`, short of any switch and within every limit."""
        a, background = state.a, self.setting.background
        switches = (s for method in self.neutrinos.values() for s in method.switches)
        end = self.end_of_matter(state, a_output)
        stop = min(each for each in (a_output, end or self.matter.a_switch, *switches) if each > a)
        step = self.schedule.step(a, stop)
        step = step._replace(a=stop) if end else step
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

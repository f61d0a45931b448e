"""What the planner and the time loop ask of a product.

Every product's `measurement` is imported to make a plan, so it loads Dask and Numba only to run.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

from dasknu.errors import RunError
from dasknu.registry import defined_in

if TYPE_CHECKING:
    from dasknu.config import Config
    from dasknu.parallel.chunks.layout import Layout
    from dasknu.parallel.chunks.runner import Runner
    from dasknu.physics.footprint import Footprint
    from dasknu.physics.observation import Observation
    from dasknu.physics.state import Part, State
    from dasknu.physics.step_hook import StepHook
    from dasknu.plan import Plan
    from dasknu.store.folder import Folder
    from dasknu.store.variables import Array, Variable
    from dasknu.store.writer import Writer


class MeasurementError(RunError):
    """A measurement has failed, and the run's state is sound. The run keeps a checkpoint of it."""


@dataclass(frozen=True)
class Output:
    """One redshift of a run, and the store that has all earlier ones."""

    runner: Runner
    seen: Observation
    redshift: float
    writer: Writer

    @property
    def redshifts(self) -> Sequence[float]:
        """Of all outputs so far. The last is this one."""
        return [*self.writer.redshifts, self.redshift]

    @property
    def path(self) -> str:
        """Of this redshift's group in the store."""
        return f"snapshots/{len(self.writer.redshifts)}"

    def held(self, collection: Any) -> Any:
        """A grid or dataframe computed now, so that what it takes to make is gone before more."""
        done = self.runner.submit({0: collection})
        self.runner.wait(done.values())
        return done[0]


@dataclass(frozen=True)
class Record:
    """What is to be published of one output."""

    statistics: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """By group and name, this redshift's values, as `Writer.add_output` takes them."""
    variables: Mapping[str, Mapping[str, Variable]] = field(default_factory=dict)
    """By group and name, what they are."""
    nodes: Mapping[str, Any] = field(default_factory=dict)
    """Zarr's metadata of what the workers wrote, by path."""
    shown: Mapping[str, Any] = field(default_factory=dict)
    """For the dashboard, as `RunPage.update` takes it."""


class ProductNeeds(Protocol):
    """A dataclass, whose fields `dasknu plan --json` prints."""

    def describe(self) -> list[str]:
        """Its lines in `dasknu plan`."""


@dataclass(frozen=True)
class Measurement:
    """One product in one run. A statistic overrides `is_on`, `footprint` and `measure`."""

    plan: Plan

    has_needs: ClassVar[bool] = False
    """Whether `dasknu plan` has an entry for it, from `needs`."""

    @property
    def config(self) -> Config:
        return self.plan.config

    @property
    def is_on(self) -> bool:
        raise NotImplementedError

    def check(self) -> None:
        """Raises `InputError` if the run cannot start, for a reason that its keys do not show."""

    def cautions(self) -> list[str]:
        """What the user should know of its results before the run starts."""
        return []

    def footprint(self, layout: Layout) -> Footprint:
        raise NotImplementedError

    def needs(self, layout: Layout, memory_bytes: int) -> ProductNeeds:
        """`memory_bytes` is what it adds to the run's peak."""
        raise NotImplementedError

    def coarsened(self, share: float) -> dict[str, Any]:
        """The dotted keys that give it this share of its resolution, for a run that cannot fit."""
        return {}

    def step_hooks(self, folder: Folder, layout: Layout) -> dict[str, StepHook]:
        """For work in every step, by the name of its part of the state."""
        return {}

    def begin(self, writer: Writer, runner: Runner, state: State) -> None:
        """Before the first step from `state`, which may be a checkpoint's."""

    def is_due(self, state: State) -> bool:
        """Whether it is to `attend` to the first state, or to that after a step."""
        return False

    def attend(self, writer: Writer, runner: Runner, seen: Observation) -> Mapping[str, Part]:
        """For work between steps that must wait for results. Returns its new parts of the state."""
        return {}

    def measure(self, output: Output) -> Record:
        """Compute and write. Products take turns, so that no two hold memory at once."""
        return Record()

    def finish(self, writer: Writer, runner: Runner, seen: Observation) -> None:
        """After the last output."""

    @staticmethod
    def derived(store: Any) -> dict[str, Array]:
        """For a suite's summary, by path: what only follows from a complete run's Zarr group."""
        return {}


@cache
def measurement_types() -> dict[str, type[Measurement]]:
    return defined_in("measurement", Measurement)


def all_measurements(plan: Plan) -> dict[str, Measurement]:
    """By the name of their product."""
    return {name: kind(plan) for name, kind in measurement_types().items()}


def measurements_of(plan: Plan) -> list[Measurement]:
    """Those that are on."""
    return [each for each in all_measurements(plan).values() if each.is_on]

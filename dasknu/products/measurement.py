"""What the plan and the time loop ask of an output.

Every output's module is imported to make a plan, so it loads Dask and Numba only to `measure`.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

if TYPE_CHECKING:
    from dasknu.config import Config
    from dasknu.parallel.chunks.runner import Runner
    from dasknu.physics.footprint import Footprint
    from dasknu.physics.observation import Observation
    from dasknu.plan import Plan
    from dasknu.store.folder import Folder
    from dasknu.store.variables import Variable


@dataclass(frozen=True)
class Scene:
    """One redshift of a run, and where it is written."""

    plan: Plan
    runner: Runner
    seen: Observation
    redshifts: Sequence[float]
    """Of all outputs so far; the last is this one."""
    folder: Folder
    path: str
    """Of this redshift's group in the store."""

    def held(self, collection: Any) -> Any:
        """A grid or dataframe computed now, so that what it takes to make is gone before more."""
        done = self.runner.submit({0: collection})
        self.runner.wait(done.values())
        return done[0]


@dataclass(frozen=True)
class Record:
    """What is to be published."""

    nodes: Mapping[str, Any] = field(default_factory=dict)
    """Zarr's metadata of what the workers wrote, by path."""
    statistics: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """By group and name, this redshift's values of the output's `variables`."""


@dataclass(frozen=True)
class Output:
    config: Config

    variables: ClassVar[Mapping[str, Mapping[str, Variable]]] = {}
    """Its statistics, by their group at the top of the store."""

    @staticmethod
    def is_on(config: Config) -> bool:
        raise NotImplementedError

    def sizes(self) -> dict[str, int]:
        """The side of each grid of its own that is cut into chunks, by its key."""
        return {}

    def cautions(self, plan: Plan) -> list[str]:
        """What the user should know of its results before the run starts."""
        return []

    def footprint(self, plan: Plan) -> Footprint:
        raise NotImplementedError

    def measure(self, scene: Scene) -> Record:
        """Compute and write. Outputs take turns, so that no two hold memory at once."""
        raise NotImplementedError

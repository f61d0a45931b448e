"""The grids of density, and the neutrinos' velocity."""

from typing import TYPE_CHECKING, Any

from dasknu.driver.config import Config
from dasknu.driver.outputs.output import Measurement, Output, Record, Scene
from dasknu.parallel.chunks.layout import Layout
from dasknu.physics.footprint import Footprint

if TYPE_CHECKING:
    from dasknu.driver.planning.plan import Plan


class Fields(Output):
    @staticmethod
    def is_on(config: Config) -> bool:
        return config.output.fields

    def footprint(self, plan: "Plan") -> Footprint:
        # All species are written as one.
        hot = max((each.footprint(Layout()).stored for each in plan.neutrinos), default=0)
        return Footprint(stored=4 * plan.matter.scheme.n**3 + hot)

    def measure(self, scene: Scene) -> Measurement:
        from dasknu.driver.store.bulk import write_grids

        nodes: dict[str, Any] = {}
        jobs, box = [], scene.plan.box_size
        for name, grids in scene.seen.grids().items():
            path = f"{scene.path}/{name}"
            writes, more = write_grids(scene.folder, path, scene.runner, box, *grids)
            jobs += writes
            nodes |= more
        return Measurement(jobs, lambda _: Record(nodes))

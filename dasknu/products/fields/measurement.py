"""The grids of density, and the neutrinos' velocity."""

from typing import TYPE_CHECKING, Any

from dasknu.config import Config
from dasknu.parallel.chunks.layout import Layout
from dasknu.physics.footprint import Footprint
from dasknu.products.measurement import Output, Record, Scene

if TYPE_CHECKING:
    from dasknu.plan import Plan


class Fields(Output):
    @staticmethod
    def is_on(config: Config) -> bool:
        return config.output.fields

    def footprint(self, plan: "Plan") -> Footprint:
        # All species are written as one.
        hot = max((each.footprint(Layout()).stored for each in plan.neutrinos), default=0)
        return Footprint(stored=4 * plan.matter.scheme.n**3 + hot)

    def measure(self, scene: Scene) -> Record:
        from dasknu.store.bulk import write_grids

        nodes: dict[str, Any] = {}
        runner, box = scene.runner, scene.plan.box_size
        for name, grids in scene.seen.grids().items():
            writes, more = write_grids(scene.folder, f"{scene.path}/{name}", runner, box, *grids)
            runner.wait(runner.submit(dict(enumerate(writes))).values())
            nodes |= more
        return Record(nodes)

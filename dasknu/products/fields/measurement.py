"""The grids at each output of a run."""

from typing import Any

from dasknu.parallel.chunks.layout import Layout
from dasknu.physics.footprint import Footprint
from dasknu.products.measurement import Measurement, Output, Record
from dasknu.store.variables import XYZ, Variable

GRID = {
    **{axis: Variable((axis,), "f8", "Mpc/h", f"comoving {axis} coordinate") for axis in XYZ},
    "delta": Variable(XYZ, "f4", "1", "density contrast"),
    "velocity": Variable(("component", *XYZ), "f4", "km/s", "peculiar velocity"),
}


class FieldMeasurement(Measurement):
    @property
    def is_on(self) -> bool:
        return self.config.output.fields

    def footprint(self, layout: Layout) -> Footprint:
        # All species are written as one.
        neutrinos = max(
            (each.footprint(Layout()).stored for each in self.plan.neutrinos), default=0
        )
        return Footprint(stored=4 * self.plan.matter.scheme.n**3 + neutrinos)

    def measure(self, output: Output) -> Record:
        from dasknu.store.bulk import write_grids

        nodes: dict[str, Any] = {}
        runner, box = output.runner, self.plan.box_size
        for name, grids in output.seen.grids().items():
            writes, more = write_grids(
                output.writer.folder, f"{output.path}/{name}", runner, GRID, box, *grids
            )
            runner.wait(runner.submit(dict(enumerate(writes))).values())
            nodes |= more
        return Record(nodes=nodes)

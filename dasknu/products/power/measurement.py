"""The power spectra, which every run measures."""

from typing import TYPE_CHECKING, ClassVar

import numpy as np

from dasknu.config import Config
from dasknu.errors import RunError
from dasknu.physics.footprint import Footprint
from dasknu.products.measurement import Output, Record, Scene
from dasknu.store.variables import POWER

if TYPE_CHECKING:
    from dasknu.plan import Plan


class Spectra(Output):
    variables: ClassVar = {"power": POWER}

    @staticmethod
    def is_on(config: Config) -> bool:
        return True

    def sizes(self) -> dict[str, int]:
        return {"spectra.mesh": self.config.spectra.mesh}

    def footprint(self, plan: "Plan") -> Footprint:
        cells = plan.matter.scheme.n**3
        scratch = 16 * self.config.spectra.mesh**3 + 4 * cells
        return Footprint(scratch=scratch, stored=100_000, abreast=8 * cells)

    def measure(self, scene: Scene) -> Record:
        from dasknu.parallel.fourier.modes import Modes

        plan, seen, runner = scene.plan, scene.seen, scene.runner

        def held(field: Modes) -> Modes:
            done = runner.submit({0: field.evaluate()})
            runner.wait(done.values())
            return Modes.of(done[0], field.box_size)

        sums = runner.compute(seen.shell_sums(self.config.spectra.mesh, held))
        if not all(np.isfinite(each).all() for chunk in sums for each in chunk):
            z = scene.redshifts[-1]
            raise RunError(f"a NaN or an infinity appeared in the spectra at z = {z:g}")
        spectra = seen.power_spectra(plan.spectrum_size, sums)
        return Record(statistics={"power": spectra | plan.k_trusted(scene.redshifts)})

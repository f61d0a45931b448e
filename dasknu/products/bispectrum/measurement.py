"""The bispectra of cold and of all matter, beside their tree level."""

from math import pi
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from dasknu.config import Config
from dasknu.physics.clustering.bins import Bins
from dasknu.physics.footprint import Footprint
from dasknu.products.bispectrum.keys import bispectrum_bins
from dasknu.products.measurement import Output, Record, Scene
from dasknu.store.variables import Variable

if TYPE_CHECKING:
    from dasknu.plan import Plan


def _bispectrum(long_name: str) -> Variable:
    return Variable(("redshift", "triangle"), "f8", "(Mpc/h)^6", long_name)


_SIDES = {1: "first", 2: "second", 3: "third"}

BISPECTRUM = {
    "B_cb": _bispectrum("bispectrum of cold dark matter and baryons"),
    "B_total": _bispectrum("bispectrum of all matter"),
    "B_cb_tree": _bispectrum("tree-level bispectrum of cold matter, on the same triangles"),
    "B_total_tree": _bispectrum("tree-level bispectrum of all matter, on the same triangles"),
    **{
        f"k{side}": Variable(("triangle",), "f8", "h/Mpc", f"mean length of the {word} side")
        for side, word in _SIDES.items()
    },
    **{
        f"bin{side}": Variable(("triangle",), "i8", "1", f"bin of the {word} side")
        for side, word in _SIDES.items()
    },
    "triangles": Variable(("triangle",), "i8", "1", "closed triangles of modes, sides in order"),
    "k_edges": Variable(("edge",), "f8", "h/Mpc", "edges of the bins"),
}


class Bispectrum(Output):
    variables: ClassVar = {"bispectrum": BISPECTRUM}

    @staticmethod
    def is_on(config: Config) -> bool:
        return config.spectra.bispectrum

    @property
    def bins(self) -> Bins:
        config, keys = self.config, self.config.spectra
        sizes = config.box_size, config.matter.particles, keys.mesh
        return bispectrum_bins(*sizes, keys.bispectrum_k_max, keys.bispectrum_width)

    def _bins_within(self, n: int) -> int:
        """How many an n³ grid holds whole."""
        return min((n - 1) // 2 // self.bins.width, self.bins.count)

    def cautions(self, plan: "Plan") -> list[str]:
        found, bins = [], self.bins
        if plan.heaviest and (count := self._bins_within(plan.heaviest.n)) < bins.count:
            k = 2 * pi / plan.box_size * bins.edges[count]
            found.append(f"B_total is NaN beyond k = {k:.3g} h/Mpc, where neutrinos.grid ends.")
        if bins.scratch > 2 * plan.matter.footprint(plan.layout(1)).scratch + 2**30:
            found.append(
                f"The bispectrum's {bins.count} bins need far more memory than a step does. For "
                "less, lower spectra.bispectrum_k_max or raise spectra.bispectrum_width."
            )
        return found

    def footprint(self, plan: "Plan") -> Footprint:
        bins, mesh = self.bins, self.config.spectra.mesh
        # The fields are made as for `Spectra`, and cut down to the bins' grid.
        making = 16 * mesh**3 + 12 * plan.matter.scheme.n**3 + bins.scratch / (bins.count + 5) * 4
        return Footprint(scratch=max(making, bins.scratch), stored=88 * bins.size)

    def measure(self, scene: Scene) -> Record:
        from dasknu.parallel.fourier.modes import Modes
        from dasknu.physics.clustering.bispectrum import bispectrum_sums
        from dasknu.physics.clustering.triangles import triangle_means, triangle_sums
        from dasknu.physics.state import MATTER

        seen, runner, bins, box = scene.seen, scene.runner, self.bins, scene.plan.box_size
        sums = triangle_sums(bins, box, runner.layout, _trees(scene))
        columns, trees = triangle_means(bins, box, runner.compute(sums))

        def held(field: Modes) -> Modes:
            return Modes.of(scene.held(field.on(bins.grid(runner.layout)).evaluate()), box)

        def measured(field: Modes) -> np.ndarray:
            chunks = runner.compute(bispectrum_sums(field, bins, scene.held))
            return np.sum(chunks, axis=0) / columns["triangles"]

        cold = held(seen.model.matter.measured(seen.state.parts[MATTER], self.config.spectra.mesh))
        B_cb = B_total = measured(cold)
        if hot := seen.neutrinos:
            omega = seen.model.densities(seen.state.a)
            f_cb = omega[MATTER] / sum(omega.values())
            B_total = measured(held(cold * f_cb + hot.contrast * (1 - f_cb)))
            B_total[columns["bin1"] >= self._bins_within(hot.contrast.n)] = np.nan
        values = {
            "B_cb": B_cb,
            "B_total": B_total,
            "B_cb_tree": trees[0],
            "B_total_tree": trees[-1],
        }
        return Record(statistics={"bispectrum": values | columns})


def _trees(scene: Scene) -> list[Any]:
    """Of cold matter, and with massive neutrinos of all matter too."""
    from dasknu.physics.clustering.triangles import Tree

    setting, a = scene.seen.model.setting, scene.seen.state.a
    omega = list(scene.seen.model.densities(a).values())
    deltas = [setting.linear.delta_cb(a)]
    deltas += [setting.linear.delta_nu(a, species) for species in range(len(omega) - 1)]
    cold = setting.amplitude(deltas[0])
    total = setting.amplitude(np.average(deltas, axis=0, weights=omega))
    return [Tree(cold, cold), Tree(cold, total)] if len(omega) > 1 else [Tree(cold, cold)]

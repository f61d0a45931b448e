"""Cold matter's multipoles in redshift space, beside Kaiser's prediction."""

from typing import TYPE_CHECKING, ClassVar

import numpy as np

from dasknu.config import Config
from dasknu.physics.footprint import Footprint
from dasknu.physics.time_steps import scale_factor
from dasknu.physics.units import LIGHT_SPEED
from dasknu.products.measurement import Output, Record, Scene
from dasknu.store.variables import Variable

if TYPE_CHECKING:
    from dasknu.plan import Plan

ELL = Variable(("ell",), "i8", "1", "order of the multipole")


def _multipoles(long_name: str) -> Variable:
    return Variable(("redshift", "ell", "k"), "f8", "(Mpc/h)^3", long_name)


MULTIPOLES = {
    "ell": ELL,
    "P_cb_multipoles": _multipoles("multipoles of cold matter in redshift space, along z"),
    "P_cb_multipoles_linear": _multipoles("Kaiser's multipoles of cold matter, on the same modes"),
    "aH": Variable(
        ("redshift",), "f8", "km/s/(Mpc/h)", "H/(1 + z), which turns velocity into distance"
    ),
}


class Multipoles(Output):
    variables: ClassVar = {"power": MULTIPOLES}

    @staticmethod
    def is_on(config: Config) -> bool:
        return config.spectra.multipoles

    def footprint(self, plan: "Plan") -> Footprint:
        count, scheme = plan.matter.per_side**3, plan.matter.scheme
        # The momenta, and the force that brings them up to the output, give way to a moved z.
        moving = 12 * count + (20 + 16 * scheme.interlaced) * scheme.n**3
        scratch = max(moving, 4 * count + 16 * self.config.spectra.mesh**3)
        return Footprint(scratch=scratch, stored=24 * plan.spectrum_size)

    def measure(self, scene: Scene) -> Record:
        from dasknu.physics.clustering import multipoles
        from dasknu.physics.fields.spectra import shell_averages

        plan, model, a = scene.plan, scene.seen.model, scene.seen.state.a
        box, setting, hubble = plan.box_size, model.setting, model.setting.background.hubble
        moved = multipoles.in_redshift_space(scene.seen.particles, box, "pz", 1 / (a * hubble(a)))
        mesh = model.matter.mesh.for_spectra(self.config.spectra.mesh)
        sums = multipoles.multipole_sums(scene.held(moved), plan.matter.per_side**3, mesh)
        total = (
            np.sum(scene.runner.compute(sums), axis=0) / shell_averages(mesh.n, box, {})["modes"]
        )

        transfers = setting.linear.delta_cb(a), -setting.linear.theta_cb(a) / hubble(a)
        linear = multipoles.kaiser(plan.spectrum_size, box, *map(setting.amplitude, transfers))
        # The neutrinos' grid may hold more shells.
        measured = np.full_like(linear, np.nan)
        measured[:, : total.shape[1]] = total
        columns = {
            "ell": multipoles.ELLS,
            "P_cb_multipoles": measured,
            "P_cb_multipoles_linear": linear,
            "aH": [LIGHT_SPEED * hubble(scale_factor(z)) for z in scene.redshifts],
        }
        return Record(statistics={"power": columns})

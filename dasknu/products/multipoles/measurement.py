"""The multipoles at each output of a run."""

from typing import Any

import numpy as np

from dasknu.parallel.chunks.layout import Layout
from dasknu.physics.footprint import Footprint
from dasknu.physics.time_steps import scale_factor
from dasknu.physics.units import LIGHT_SPEED
from dasknu.products.measurement import Measurement, Output, Record
from dasknu.products.multipoles.variables import MULTIPOLES, summary_limit
from dasknu.store.variables import Array


class MultipoleMeasurement(Measurement):
    @property
    def is_on(self) -> bool:
        return self.config.spectra.multipoles

    def footprint(self, layout: Layout) -> Footprint:
        count, scheme = self.plan.matter.per_side**3, self.plan.matter.scheme
        # The momenta, and the force that brings them up to the output, give way to a moved z.
        moving = 12 * count + (20 + 16 * scheme.interlaced) * scheme.n**3
        scratch = max(moving, 4 * count + 16 * self.config.spectra.mesh**3)
        return Footprint(scratch=scratch, stored=24 * self.plan.spectrum_size)

    def measure(self, output: Output) -> Record:
        from dasknu.physics.clustering import multipoles
        from dasknu.physics.fields.spectra import shell_averages

        plan, model, a = self.plan, output.seen.model, output.seen.state.a
        box, setting, hubble = plan.box_size, model.setting, model.setting.background.hubble
        moved = multipoles.in_redshift_space(output.seen.particles, box, "pz", 1 / (a * hubble(a)))
        mesh = model.matter.mesh.for_spectra(self.config.spectra.mesh)
        sums = multipoles.multipole_sums(output.held(moved), plan.matter.per_side**3, mesh)
        total = (
            np.sum(output.runner.compute(sums), axis=0) / shell_averages(mesh.n, box, {})["modes"]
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
            "aH": [LIGHT_SPEED * hubble(scale_factor(z)) for z in output.redshifts],
        }
        return Record({"power": columns}, {"power": MULTIPOLES})

    @staticmethod
    def derived(store: Any) -> dict[str, Array]:
        return summary_limit(store, "power/P_cb_multipoles")

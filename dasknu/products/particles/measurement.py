"""The particles at each output of a run."""

from dasknu.parallel.chunks.layout import Layout
from dasknu.physics.footprint import Footprint, particle_bytes
from dasknu.products.measurement import Measurement, Output, Record
from dasknu.store.variables import Variable

PARTICLES = {
    "position": Variable(("particle", "component"), "f4", "Mpc/h", "comoving position"),
    "velocity": Variable(("particle", "component"), "f4", "km/s", "peculiar velocity"),
    "id": Variable(("particle",), "u8", "1", "index of the particle in the initial conditions"),
}


class ParticleMeasurement(Measurement):
    @property
    def is_on(self) -> bool:
        return self.config.output.particles

    def footprint(self, layout: Layout) -> Footprint:
        # The momenta brought up to the output, the force that does that, and a copy in whole files.
        count, cells = self.plan.matter.per_side**3, self.plan.matter.scheme.n**3
        each = particle_bytes(count)
        return Footprint(scratch=12 * count + 20 * cells, stored=each, abreast=each - 12 * count)

    def measure(self, output: Output) -> Record:
        from dasknu.store.arrays import group
        from dasknu.store.bulk import write_rows

        runner, path, a = output.runner, f"{output.path}/particles", output.seen.state.a
        particles, folder = runner.submit({0: output.seen.particles})[0], output.writer.folder
        nodes = write_rows(folder, path, runner, particles, PARTICLES, self.plan.box_size, a)
        return Record(
            nodes=nodes | {path: group(mass=self.plan.particle_mass, mass_units="Msun/h")}
        )

"""The particles of cold matter."""

from typing import TYPE_CHECKING

from dasknu.config import Config
from dasknu.physics.footprint import Footprint, particle_bytes
from dasknu.products.measurement import Output, Record, Scene

if TYPE_CHECKING:
    from dasknu.plan import Plan


class Particles(Output):
    @staticmethod
    def is_on(config: Config) -> bool:
        return config.output.particles

    def footprint(self, plan: "Plan") -> Footprint:
        # The momenta brought up to the output, the force that does that, and a copy in whole files.
        count, cells = plan.matter.per_side**3, plan.matter.scheme.n**3
        each = particle_bytes(count)
        return Footprint(scratch=12 * count + 20 * cells, stored=each, abreast=each - 12 * count)

    def measure(self, scene: Scene) -> Record:
        from dasknu.store.bulk import write_particles

        plan, runner, path = scene.plan, scene.runner, f"{scene.path}/particles"
        box, a, mass = plan.box_size, scene.seen.state.a, plan.particle_mass
        particles = runner.submit({0: scene.seen.particles})[0]
        return Record(write_particles(scene.folder, path, runner, particles, box, a, mass))

"""From a config to the model that runs it."""

from dasknu.driver import choices
from dasknu.driver.config import Config
from dasknu.parallel.layout import Layout
from dasknu.physics.linear import LinearTheory
from dasknu.physics.mesh import Mesh
from dasknu.physics.model import Model
from dasknu.physics.neutrinos.closure import Closure
from dasknu.physics.neutrinos.fluid import Fluid
from dasknu.physics.neutrinos.protocol import Method
from dasknu.physics.noise import Noise
from dasknu.physics.state import Setting
from dasknu.physics.stepping import Integrator


def build_model(config: Config, linear: LinearTheory, layout: Layout, starts: list[float]) -> Model:
    """`starts` holds the scale factor at which each massive species starts to evolve."""
    initial, gravity = config.initial_conditions, config.gravity
    noise = Noise(initial.seed, initial.fixed_amplitude, initial.invert_phases)
    setting = Setting(
        linear, config.box_size, layout, noise, choices.scale_factor(initial.redshift)
    )
    return Model(
        setting,
        config.matter.particles,
        Mesh(gravity.mesh, config.box_size, layout, gradient_order=gravity.gradient_order),
        choices.schedule(config),
        Integrator(linear.background, config.time_stepping.integrator == "growth_exact"),
        {f"neutrinos{s}": _method(config, setting, s, a) for s, a in enumerate(starts)},
    )


def _method(config: Config, setting: Setting, species: int, a_start: float) -> Method:
    neutrinos, stepping = config.neutrinos, config.time_stepping
    closure = Closure(
        neutrinos.closure, neutrinos.polytropic_index or 1.0, neutrinos.stress_weight == "local"
    )
    return Fluid(
        setting,
        species,
        neutrinos.grid,
        closure,
        a_start,
        config.gravity.gradient_order,
        stepping.accuracy,
        stepping.max_subcycles,
    )

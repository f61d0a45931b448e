"""From a config to the model that runs it."""

from dataclasses import replace

from dasknu.driver import choices
from dasknu.driver.config import Config
from dasknu.driver.config.relations import SOFTENING
from dasknu.parallel.layout import Layout
from dasknu.physics.background import Background
from dasknu.physics.cold import Cold
from dasknu.physics.linear import LinearTheory
from dasknu.physics.mesh import Mesh
from dasknu.physics.model import Model
from dasknu.physics.neutrinos.closure import Closure
from dasknu.physics.neutrinos.fluid import Fluid
from dasknu.physics.neutrinos.hybrid import Hybrid
from dasknu.physics.neutrinos.linear_grid import LinearGrid
from dasknu.physics.neutrinos.linear_response import LinearResponse
from dasknu.physics.neutrinos.particles import Particles
from dasknu.physics.neutrinos.protocol import Method
from dasknu.physics.noise import Noise
from dasknu.physics.pairs.force import PairForce
from dasknu.physics.pairs.softening import Softening
from dasknu.physics.state import Setting
from dasknu.physics.stepping import Integrator


def build_model(config: Config, linear: LinearTheory, layout: Layout, starts: list[float]) -> Model:
    """`starts` holds the scale factor at which each massive species starts to evolve."""
    initial = config.initial_conditions
    noise = Noise(initial.seed, initial.fixed_amplitude, initial.invert_phases)
    setting = Setting(
        linear, config.box_size, layout, noise, choices.scale_factor(initial.redshift)
    )
    methods = {f"neutrinos{s}": _method(config, setting, s, a) for s, a in enumerate(starts)}
    cold = build_cold(config, linear.background, layout)
    return Model(setting, choices.schedule(config), cold, methods, config.gravity.linear_sources)


def build_cold(config: Config, background: Background, layout: Layout) -> Cold:
    gravity, stepping, count = config.gravity, config.time_stepping, config.matter.particles
    mesh = Mesh(gravity.mesh, config.box_size, layout, *choices.scheme(config)[1:])
    integrator, pairs = Integrator(background, stepping.integrator == "growth_exact"), None
    if gravity.method != "pm":
        length = choices.unless_auto(gravity.softening) or config.box_size / count * SOFTENING
        softening = Softening(length, gravity.kernel == "spline")
        radius = gravity.split * mesh.cell if gravity.split else None
        pairs = PairForce(mesh, count**3, softening, radius, integrator, stepping.accuracy)
    cold = Cold(count, mesh, integrator, config.initial_conditions.lpt_order, pairs)
    if era := choices.lattice_era(config, background):
        matched = replace(mesh, **era[0]._asdict(), home=mesh.n)
        return replace(cold, lattice_mesh=matched, a_melted=era[1])
    return cold


def _method(config: Config, setting: Setting, species: int, a_start: float) -> Method:
    neutrinos, stepping = config.neutrinos, config.time_stepping
    common = setting, species, neutrinos.grid
    sampled = *common, choices.neutrino_particles(config), neutrinos.weighted, stepping.accuracy
    match neutrinos.method:
        case "linear_grid":
            return LinearGrid(*common)
        case "linear_response":
            return LinearResponse(*common)
        case "particles":
            return Particles(*sampled)
        case "hybrid":
            return Hybrid(*sampled, neutrinos.momentum_cut, a_start)
    assert neutrinos.closure and neutrinos.scheme
    is_local = neutrinos.stress_weight == "local"
    return Fluid(
        *common,
        Closure(neutrinos.closure, choices.unless_auto(neutrinos.polytropic_index), is_local),
        a_start,
        config.gravity.gradient_order,
        stepping.accuracy,
        stepping.max_subcycles,
        neutrinos.scheme,
        neutrinos.force_cutoff,
    )

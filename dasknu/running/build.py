"""From a plan to the model that runs it."""

from dasknu.parallel.chunks.layout import Layout
from dasknu.physics.fields.noise import Noise
from dasknu.physics.linear import LinearTheory
from dasknu.physics.model import Model
from dasknu.physics.state import Setting
from dasknu.plan import Plan


def build_model(plan: Plan, linear: LinearTheory, layout: Layout) -> Model:
    initial, has_sources = plan.config.initial_conditions, plan.config.gravity.linear_sources
    noise = Noise(initial.seed, initial.fixed_amplitude, initial.invert_phases)
    setting = Setting(linear, plan.box_size, layout, noise, plan.a_initial)
    methods = {f"neutrinos{s}": each.build(setting, s) for s, each in enumerate(plan.neutrinos)}
    return Model(setting, plan.schedule, plan.matter.build(layout), methods, has_sources)

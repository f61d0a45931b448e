"""From a plan to the model that runs it."""

from dataclasses import replace

from dasknu.parallel.chunks.layout import Layout
from dasknu.parallel.chunks.runner import Runner
from dasknu.parallel.fourier.modes import Modes
from dasknu.physics.fields.noise import Noise, NoiseField
from dasknu.physics.fields.non_gaussianity import with_local_term
from dasknu.physics.linear import LinearTheory
from dasknu.physics.model import Model
from dasknu.physics.neutrinos.method import Method
from dasknu.physics.state import Setting
from dasknu.plan import Plan
from dasknu.running.white_noise import gaussian_noise


def build_model(plan: Plan, linear: LinearTheory, layout: Layout) -> Model:
    initial, has_sources = plan.config.initial_conditions, plan.config.gravity.linear_sources
    noise = gaussian_noise(plan.config, plan.noise)
    setting = Setting(linear, plan.box_size, layout, noise, plan.a_initial)
    if initial.f_NL or not isinstance(noise, Noise):
        field = noise.modes(plan.noise_size, plan.box_size, layout)
        if initial.f_NL:
            field = with_local_term(field, initial.f_NL, setting.curvature, plan.matter.per_side)
        whole = Modes.of(field.to_read(), plan.box_size)
        setting = replace(setting, noise=NoiseField(initial.seed, whole))
    return Model(
        setting, plan.schedule, plan.matter.build(layout), _methods(plan, setting), has_sources
    )


def with_noise_held(model: Model, plan: Plan, runner: Runner, field: Modes | None = None) -> Model:
    """`model` with its noise, or else this `field`, kept on the workers for the neutrinos.

    They may read it in any step, and matter does only once. A seed's noise is cheap to make anew.
    """
    noise = model.setting.noise
    field = field or (noise.field if isinstance(noise, NoiseField) else None)
    if field is None or not model.neutrinos:
        return model
    held = Modes.of(runner.submit({0: field.to_read()})[0], plan.box_size)
    setting = replace(model.setting, noise=NoiseField(noise.seed, held))
    return replace(model, setting=setting, neutrinos=_methods(plan, setting))


def _methods(plan: Plan, setting: Setting) -> dict[str, Method]:
    return {f"neutrinos{s}": each.build(setting, s) for s, each in enumerate(plan.neutrinos)}

"""From a config to a plan that can start."""

from dataclasses import replace

from dasknu.config import Config
from dasknu.physics.universe.background import Background
from dasknu.plan import Functions, Plan, make_plan, rough_spectrum
from dasknu.planning.initial_noise import with_noise_checked
from dasknu.products.measurement import measurements_of


def checked_plan(
    config: Config, functions: Functions | None = None, background: Background | None = None
) -> Plan:
    """Raises `InputError` if CLASS, a product or a file of initial conditions refuses it.

    `background` is the config's, if that is known.
    """
    plan = replace(make_plan(config, rough_spectrum(config, background)), functions=functions or {})
    for measurement in measurements_of(plan):
        measurement.check()
    if config.initial_conditions.file:
        from dasknu.planning.initial_file import with_file_checked

        return with_file_checked(plan)
    return with_noise_checked(plan) if config.initial_conditions.noise else plan

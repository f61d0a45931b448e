"""The light cone in a run's plan."""

from math import ceil

from dasknu.config import Config
from dasknu.errors import InputError
from dasknu.physics.lightcone.lightcone_recipe import LightconeRecipe
from dasknu.physics.lightcone.shells import Shells, distance
from dasknu.physics.matter.matter_recipe import MatterRecipe
from dasknu.physics.time_steps import Schedule, scale_factor

_MOST_COPIES = 100_000
_SAFE_REACH = 27
"""Sides of the box, within which there are fewer copies than that."""


def cone_of(
    config: Config, matter: MatterRecipe, schedule: Schedule, neutrino_grid: int
) -> LightconeRecipe | None:
    """Raises `InputError` if the box is far too small for the cone."""
    keys, background = config.lightcone, matter.integrator.background
    if not (keys.max_redshift and keys.nside and keys.shell_width and keys.observer):
        return None
    depth = float(distance(background, scale_factor(keys.max_redshift)))
    shells = Shells(background, keys.max_redshift, ceil(depth / keys.shell_width), keys.nside)
    sources = tuple(sorted(set(keys.source_redshifts or [keys.max_redshift])))
    cone = LightconeRecipe(shells, keys.observer, sources, matter, schedule, neutrino_grid)
    if cone.copies > _MOST_COPIES:
        raise InputError(
            f"lightcone.max_redshift: the cone is {depth:.4g} Mpc/h deep, and would pass through "
            f"{cone.copies:,} copies of the box, where at most {_MOST_COPIES:,} are allowed. "
            f"Lower it, or raise box_size to {ceil(depth / _SAFE_REACH)} Mpc/h or more."
        )
    return cone

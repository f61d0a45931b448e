"""A stored run's light cone."""

import numpy as np
import xarray as xr

from dasknu.analysis.runs import index_of
from dasknu.errors import InputError
from dasknu.physics.lightcone.shells import Shells
from dasknu.physics.linear import compute_background
from dasknu.store.migration import stored_config


def lightcone_of(run: xr.DataTree) -> xr.Dataset | None:
    return run["lightcone"].to_dataset() if "lightcone" in run.children else None


def finished_lightcone(run: xr.DataTree) -> xr.Dataset:
    if (lightcone := lightcone_of(run)) is None:
        raise InputError("This run has no light cone. Run with lightcone.max_redshift.")
    if "kappa" not in lightcone:
        raise InputError("This run's light cone is not complete yet. Continue with --resume.")
    return lightcone


def source_index(lightcone: xr.Dataset, redshift: float | None) -> int:
    """Of the sources at `redshift`, or else of the farthest."""
    return index_of(lightcone["source_redshift"].values, redshift, "κ for sources")


def complete_shells(lightcone: xr.Dataset) -> np.ndarray:
    """Their indices."""
    if "kappa" in lightcone:
        return np.arange(lightcone.sizes["shell"])
    return np.flatnonzero(lightcone["delta_cb"][:, -1].notnull().values)


def shells_of(run: xr.DataTree) -> Shells:
    """With the run's own expansion history."""
    config, lightcone = stored_config(run.attrs), run["lightcone"].to_dataset()
    background = compute_background(config.cosmology.to_physics())
    depth = float(lightcone["redshift_far"][-1])
    return Shells(background, depth, lightcone.sizes["shell"], lightcone.attrs["nside"])

"""Opening runs, and setting one against another."""

import logging
import os
from typing import Any

import numpy as np
import xarray as xr

from dasknu.errors import InputError
from dasknu.physics.linear import compute_background
from dasknu.plan import LIMITS, make_plan
from dasknu.store.location import folder_at
from dasknu.store.migration import stored_config
from dasknu.store.root import read_root

logger = logging.getLogger(__name__)

_NO_RATIO = "modes", "P_nu_noise", "P_nu_scatter"


def open_run(path: str | os.PathLike[str]) -> xr.DataTree:
    """The store at a path or URL, with its grids and particles as lazy Dask arrays."""
    folder = folder_at(os.fspath(path))
    read_root(folder)
    tree = xr.open_datatree(folder.location, engine="zarr", chunks={})
    for name, group in tree.children.items():
        if name == "steps" or "redshift" in group.dims:
            group.load(scheduler="synchronous")
    _add_hubble(tree)
    return tree


def _add_hubble(run: xr.DataTree) -> None:
    """Earlier formats did not store H(z)/H0 with each snapshot, but their config gives it."""
    snapshots = run["snapshots"].children.values() if "snapshots" in run.children else ()
    if "config" in run.attrs and (old := [s for s in snapshots if "hubble" not in s.attrs]):
        background = compute_background(stored_config(run.attrs).cosmology.to_physics())
        for snapshot in old:
            snapshot.attrs["hubble"] = background.hubble_ratio(snapshot.attrs["a"])


def spectra_of(run: xr.DataTree) -> xr.Dataset:
    if "power" not in run.children or "redshift" not in run["power"].dims:
        raise InputError("This run has no output yet.")
    return run["power"].to_dataset()


def output_index(run: xr.DataTree, redshift: float | None) -> int:
    """Of the output at `redshift`, or else of the last."""
    redshifts = spectra_of(run)["redshift"].values
    if redshift is None:
        return len(redshifts) - 1
    index = int(np.abs(redshifts - redshift).argmin())
    if not abs(redshifts[index] - redshift) <= 1e-5 * (1 + redshifts[index]):
        listed = ", ".join(f"{z:g}" for z in redshifts)
        raise InputError(f"There is no output at z = {redshift:g}, only at {listed}.")
    return index


def check_comparable(run: xr.DataTree, reference: xr.DataTree) -> None:
    """Raises `InputError` if the runs' boxes differ, and warns if their phases do."""
    ours, theirs = run.attrs["config"], reference.attrs["config"]
    if ours["box_size"] != theirs["box_size"]:
        boxes = f"{ours['box_size']:g} and {theirs['box_size']:g} Mpc/h"
        raise InputError(f"The runs' boxes are {boxes}, so their shells of k differ.")
    for key in "seed", "fixed_amplitude", "invert_phases", "file":
        if ours["initial_conditions"][key] != theirs["initial_conditions"][key]:
            logger.warning("The runs differ in initial_conditions.%s: the ratio is noisy.", key)


def on_shared_shells(ours: xr.Dataset, theirs: xr.Dataset) -> tuple[xr.Dataset, xr.Dataset]:
    """Two sets of spectra of one box, cut to the shells of both, and with our `k`."""
    shells = slice(min(ours.sizes["k"], theirs.sizes["k"]))
    ours = ours.isel(k=shells)
    return ours, theirs.isel(k=shells).assign_coords(k=ours["k"])


def ratios(run: xr.DataTree, reference: xr.DataTree) -> xr.Dataset:
    """The spectra of `run` over those of `reference`, at the redshifts and shells of both."""
    check_comparable(run, reference)
    both = (spectra_of(each).drop_vars(LIMITS, errors="ignore") for each in (run, reference))
    top, bottom = on_shared_shells(*both)
    ratio: Any = top.drop_vars(_NO_RATIO, errors="ignore") / bottom
    if not ratio.sizes["redshift"]:
        raise InputError("The runs share no output redshift.")
    # A ratio holds at least as far as both of its spectra do.
    ours, theirs = xr.align(trusted(run), trusted(reference))
    return ratio.assign(modes=top["modes"]).merge(np.fmin(ours, theirs))


def trusted(run: xr.DataTree) -> xr.Dataset:
    """Each of `LIMITS` over `redshift`, also for a store that lacks them."""
    spectra = spectra_of(run)
    if all(name in spectra for name in LIMITS):
        return spectra[list(LIMITS)]
    limits = make_plan(stored_config(run.attrs)).k_trusted(spectra["redshift"].values.tolist())
    limits |= {name: spectra[name].values.tolist() for name in LIMITS if name in spectra}
    limits["k_precise_cb"] = np.fmin(limits["k_precise_cb"], limits["k_trusted_cb"]).tolist()
    columns = {name: ("redshift", limits[name]) for name in LIMITS}
    return xr.Dataset(columns, {"redshift": spectra["redshift"]})

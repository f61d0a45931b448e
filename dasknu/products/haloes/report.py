"""Haloes in `dasknu info`."""

import numpy as np
import xarray as xr

_LINEAR = 0.1
"""h/Mpc."""


def has_haloes(run: xr.DataTree) -> bool:
    return "mass_function" in run.children and "redshift" in run["mass_function"].dims


def large_scale_bias(spectra: xr.Dataset) -> xr.DataArray:
    """Over the modes below k = 0.1 h/Mpc, or in the first two shells if that is more."""
    first = spectra.isel(k=slice(max(2, int((spectra["k"] < _LINEAR).sum()))))
    return first["bias"].weighted(first["modes"]).mean("k")


def rows(run: xr.DataTree) -> dict[str, str]:
    found = {"Source": run.attrs["source"]} if "source" in run.attrs else {}
    if not has_haloes(run):
        return found
    counted, first = run["mass_function"].to_dataset(), run["snapshots/0/haloes"].attrs
    bias = large_scale_bias(run["halo_power"].to_dataset())
    found["Haloes"] = (
        f"of {first['min_particles']} particles or more, linked at {first['linking_length']:g} of "
        f"their spacing; they hold from {float(counted['mass_trusted'][-1]):.2g} M☉/h"
    )
    for index, z in enumerate(counted["redshift"].values):
        haloes = run[f"snapshots/{index}/haloes"].to_dataset()
        parts = [f"z = {z:g}: {haloes.sizes['halo']}"]
        if haloes.sizes["halo"]:
            mass, hot = (float(haloes[name][0]) for name in ("M200m", "neutrino_mass"))
            parts.append(f"the largest has M200m = {mass:.3g} M☉/h")
            if np.isfinite(hot) and hot:
                is_coarse = float(haloes["R200m"][0]) < haloes.attrs["neutrino_radius"]
                parts[-1] += f" and {hot:.2g} in neutrinos{' (not resolved)' * is_coarse}"
        known = bias[index].dropna("number_density").to_series().items()
        if samples := [f"{value:.2f} at {density:g}" for density, value in known]:
            parts.append(f"bias {', '.join(samples)} (h/Mpc)³")
        found[f"Haloes {index}"] = "; ".join(parts)
    return found

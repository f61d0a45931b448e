"""The light cone in `dasknu info`."""

import xarray as xr

from dasknu.planning.needs import multipoles_text
from dasknu.products.lightcone.maps import complete_shells, sky_of


def rows(run: xr.DataTree) -> dict[str, str]:
    if (sky := sky_of(run)) is None:
        return {}
    found = {
        "Light cone": f"{len(complete_shells(sky))} of {sky.sizes['shell']} shells to z = "
        f"{float(sky['redshift_far'][-1]):g}, nside = {sky.attrs['nside']}, "
        f"copies of the box = {sky.attrs['copies']}"
    }
    if "kappa" in sky:
        names = "source_redshift", "ell_trusted_min", "ell_trusted_max"
        found["Lensing"] = "; ".join(
            f"z = {z:g} holds for {multipoles_text(*limits)}"
            for z, *limits in zip(*(sky[name].values for name in names), strict=True)
        )
    return found

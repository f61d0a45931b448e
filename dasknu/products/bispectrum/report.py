"""Multipoles and bispectra in `dasknu info`."""

import xarray as xr

from dasknu.products.bispectrum import stored


def rows(run: xr.DataTree) -> dict[str, str]:
    found = {}
    if stored.has(run, "multipoles"):
        measured = run["power"]["P_cb_multipoles"].dropna("k", how="all")
        orders, last = ", ".join(map(str, measured["ell"].values)), float(measured["k"][-1])
        found["Multipoles"] = f"ℓ = {orders} of cold matter along z, to k = {last:.3g} h/Mpc"
    if stored.has(run, "bispectrum"):
        edges, count = run["bispectrum"].k_edges.values, run["bispectrum"].sizes["triangle"]
        found["Bispectrum"] = (
            f"{count} triangles of {len(edges) - 1} bins, from k = {edges[0]:.3g} to "
            f"{edges[-1]:.3g} h/Mpc"
        )
    return found

"""A run's light cone as a HEALPix FITS file."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from astropy.io import fits

from dasknu.errors import InputError
from dasknu.products.lightcone.maps import finished_sky
from dasknu.store.exports import exporting

Cards = Mapping[str, tuple[Any, str]]
"""By keyword, a value and its comment."""


def export(run: xr.DataTree, redshift: float | None, target: Path, overwrite: bool) -> list[Path]:
    """Write a table of κ, and then one for each shell; or only κ for the sources at `redshift`."""
    sky = finished_sky(run)
    names = ["delta_cb", "delta_nu"][: 1 + bool(run.attrs["densities"]["Omega_nu"])]
    if redshift is not None:
        sources = sky["source_redshift"].values
        if not (chosen := np.abs(sources - redshift) <= 1e-5 * (1 + sources)).any():
            listed = ", ".join(f"{z:g}" for z in sources)
            raise InputError(f"There is no κ for sources at z = {redshift:g}, only at {listed}.")
        sky = sky.isel(source_redshift=chosen, shell=slice(0))
    need = sum(sky[name].nbytes for name in ("kappa", *names))
    with exporting([target], overwrite, need) as (partial,):
        fits.PrimaryHDU(header=_header(_about(run))).writeto(partial, overwrite=True)
        for name, maps, cards in _tables(sky, names):
            columns = [fits.Column(key, "E", array=each.values) for key, each in maps.items()]
            table = fits.BinTableHDU.from_columns(columns, _header(_pixels(sky) | cards), name=name)
            fits.append(partial, table.data, table.header, verify=False)
    return [target]


def _header(cards: Cards) -> fits.Header:
    return fits.Header([(key, *card) for key, card in cards.items()])


def _about(run: xr.DataTree) -> Cards:
    config, densities = run.attrs["config"], run.attrs["densities"]
    return {
        "CREATOR": (f"dasknu {run.attrs['versions']['dasknu']}", ""),
        "BOXSIZE": (config["box_size"], "[Mpc/h] comoving"),
        "HUBBLE": (config["cosmology"]["h"], "H0 over 100 km/s/Mpc"),
        "OMEGA_M": (densities["Omega_m"], "with massive neutrinos"),
        "OMEGA_NU": (densities["Omega_nu"], "of massive neutrinos"),
        "W0": (config["cosmology"]["w0"], "dark energy has w = W0 + WA (1 - a)"),
        "WA": (config["cosmology"]["wa"], ""),
        "SIGMA8": (run.attrs["sigma8"], "linear, of all matter"),
    }


def _pixels(sky: xr.Dataset) -> dict[str, tuple[Any, str]]:
    return {
        "PIXTYPE": ("HEALPIX", ""),
        "ORDERING": (sky.attrs["ordering"], ""),
        "NSIDE": (sky.attrs["nside"], ""),
        "FIRSTPIX": (0, ""),
        "LASTPIX": (sky.sizes["pixel"] - 1, ""),
        "INDXSCHM": ("IMPLICIT", ""),
        "OBJECT": ("FULLSKY", ""),
    }


def _tables(sky: xr.Dataset, names: list[str]) -> Iterator[tuple[str, Any, dict[str, Any]]]:
    maps, cards = {}, {}
    for column in range(1, sky.sizes["source_redshift"] + 1):
        one = sky.isel(source_redshift=column - 1)
        maps[f"KAPPA{column}"] = one["kappa"]
        cards[f"ZSRC{column}"] = float(one["source_redshift"]), "redshift of the sources"
        cards[f"LMIN{column}"] = int(one["ell_trusted_min"]), "C_ell holds to 5% from here"
        cards[f"LMAX{column}"] = int(one["ell_trusted_max"]), "up to here"
    yield "KAPPA", maps, cards
    for index in range(sky.sizes["shell"]):
        shell, cards = sky.isel(shell=index), {}
        for edge in "near", "far":
            cards[f"CHI_{edge.upper()}"] = float(shell[f"distance_{edge}"]), "[Mpc/h] comoving"
            cards[f"Z_{edge.upper()}"] = float(shell[f"redshift_{edge}"]), "redshift"
        yield f"SHELL{index}", {name.upper(): shell[name] for name in names}, cards

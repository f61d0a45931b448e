"""Haloes in `dasknu plot`."""

import logging
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.ticker import LogFormatterSciNotation, LogLocator, NullFormatter

from dasknu.analysis.style import BESIDE, Sheets, colours, legend, mass_label, over_k, title_ratio
from dasknu.errors import InputError
from dasknu.products.multipoles.variables import k_trusted
from dasknu.products.power.stored import on_shared_shells

logger = logging.getLogger(__name__)

_MASS = r"$M\ [M_\odot/h]$"
_MOST_STACKS = 4
_K_MAX, _FEWEST_SHELLS = 0.5, 5
"""Spectra are drawn to this k (h/Mpc), beyond which they are of the haloes' own extent."""


def sheets(run: xr.DataTree, reference: xr.DataTree | None) -> Sheets:
    """Of the last output, except for the mass function."""
    jobs: Sheets = {}
    if _has_any(run):
        jobs["haloes"] = (4.0, 3.3), partial(_draw_mass_function, run=run)
        if _last(run, "halo_profiles")["haloes"].any():
            jobs["halo-profiles"] = (7.0, 3.1), partial(_draw_profiles, run=run)
        if _last(run, "halo_power")["bias"].notnull().any():
            jobs["halo-spectra"] = (7.0, 3.1), partial(_draw_spectra, run=run)
        if reference is not None and _has_any(reference):
            _check_comparable(run, reference)
            jobs["haloes-relative"] = (7.0, 5.0), partial(_draw_ratios, run=run, other=reference)
        elif reference is not None:
            logger.warning("Left out haloes-relative: the other store has no haloes.")
    return jobs


def _has_any(run: xr.DataTree) -> bool:
    counted = run.children.get("mass_function")
    return counted is not None and "count_fof" in counted and bool(counted["count_fof"].any())


def _last(run: xr.DataTree, group: str) -> xr.Dataset:
    return run[group].to_dataset().isel(redshift=-1)


def _check_comparable(run: xr.DataTree, other: xr.DataTree) -> None:
    if not _paired(run, other, "mass_function")[0].sizes["redshift"]:
        raise InputError("The stores share no output redshift.")
    boxes = [each.attrs.get("config", each.attrs)["box_size"] for each in (run, other)]
    if not np.isclose(boxes[0], boxes[1], rtol=1e-5):
        raise InputError("The boxes are {:g} and {:g} Mpc/h, so their k differ.".format(*boxes))
    ours, theirs = (each["snapshots/0/haloes"].attrs for each in (run, other))
    for key in "linking_length", "min_particles":
        if ours[key] != theirs[key]:
            logger.warning("The haloes differ in %s, and so does their ratio.", key)


def _over_mass(axis: Any, trusted: Any, label: str) -> None:
    low, high = axis.get_xlim()
    axis.axvspan(low, np.clip(float(trusted.max()), low, high), color="0.92", lw=0, zorder=-1)
    axis.set(xlabel=label, xlim=(low, high))
    if high > 3 * low:
        ticks = LogLocator(subs=(1,) if high > 30 * low else (1, 3))
        labels = LogFormatterSciNotation(minor_thresholds=(np.inf, np.inf))
        axis.xaxis.set(major_locator=ticks, major_formatter=labels, minor_formatter=NullFormatter())


def _over_k(axis: Any, run: xr.DataTree, z: float, in_redshift_space: bool) -> None:
    limits = run["power"].to_dataset().get("k_trusted_cb")
    if limits is not None and in_redshift_space:
        limits = k_trusted(run.attrs["config"], limits)
    over_k(axis, xr.DataArray(np.inf) if limits is None else limits.sel(redshift=z))


def _by_redshift(data: xr.Dataset, counts: xr.DataArray) -> list[tuple[xr.Dataset, Any, str]]:
    """Those at which there are haloes."""
    redshifts = data["redshift"].values[counts.any("mass").values]
    pairs = zip(redshifts, colours(len(redshifts)), strict=True)
    return [(data.sel(redshift=z), colour, f"$z = {z:g}$") for z, colour in pairs]


def _draw_mass_function(figure: Any, run: xr.DataTree) -> None:
    data, axis = run["mass_function"].to_dataset(), figure.subplots()
    axis.set(xscale="log", yscale="log", title=f"Haloes, {mass_label(run)}")
    styles = {"200m": "-", "200c": "--", "fof": ":"}
    for one, colour, label in _by_redshift(data, data["count_fof"]):
        # Spheres of a few particles say nothing.
        one = one.sel(mass=slice(one["mass"][one["count_fof"] > 0][0], None))
        for name, style in styles.items():
            part, look = one.isel(mass=one[f"count_{name}"] > 0), {"color": colour, "ls": style}
            if name == "200m":
                look |= {"yerr": part["error_200m"], "label": label, "elinewidth": 0.7}
            axis.errorbar(part["mass"], part[f"dn_dlnM_{name}"], **look)
    _over_mass(axis, data["mass_trusted"], _MASS)
    axis.set(ylabel=r"$\mathrm{d}n/\mathrm{d}\ln M\ [(h/\mathrm{Mpc})^3]$")
    names = r"$M_\mathrm{200m}$", r"$M_\mathrm{200c}$", "friends-of-friends"
    legend(axis, dict(zip(names, styles.values(), strict=True)))


def _stacks(data: xr.Dataset) -> list[tuple[xr.Dataset, Any, str]]:
    """The heaviest bins that have haloes. Below the fullest, the catalogue lacks most."""
    counts = data["haloes"].isel(radius=0).values
    masses = data["mass"].values[counts.argmax() :][counts[counts.argmax() :] > 0][-_MOST_STACKS:]
    found = []
    for mass, colour in zip(masses, colours(len(masses)), strict=True):
        one = data.sel(mass=mass)
        label = rf"$10^{{{np.log10(mass):.2f}}}\,M_\odot/h$ ({int(one['haloes'][0])})"
        found.append((one, colour, label))
    return found


def _profile(axis: Any, values: xr.DataArray, is_resolved: Any, colour: Any, label: str) -> None:
    axis.plot(values["radius"], values, color=colour, ls=":")
    axis.plot(values["radius"], values.where(is_resolved), color=colour, label=label)
    axis.set(xscale="log", xlabel=r"$r/R_\mathrm{200m}$")


def _draw_profiles(figure: Any, run: xr.DataTree) -> None:
    data = _last(run, "halo_profiles")
    titles = {"cb": "Cold matter", "nu": "Neutrinos"}
    names = [name for name in titles if data[f"delta_{name}"].notnull().any()]
    axes = figure.subplots(1, len(names), squeeze=False)[0]
    for name, axis in zip(names, axes, strict=True):
        for one, *look in _stacks(data):
            delta = one[f"delta_{name}"]
            _profile(axis, delta.where(delta > 0), one[f"resolved_{name}"], *look)
        axis.set(yscale="log", ylabel=r"$\delta$", title=titles[name])
    legend(axes[-1], {"not resolved": ":"}, **BESIDE)
    figure.suptitle(f"Around haloes, {mass_label(run)}, $z = {float(data['redshift']):g}$")


def _samples(data: xr.Dataset) -> list[tuple[xr.Dataset, Any, str]]:
    """Those that the catalogue can fill."""
    densities = data["number_density"].values[data["shot_noise"].notnull().values]
    data, found = data.isel(k=slice(max(_FEWEST_SHELLS, int((data["k"] < _K_MAX).sum())))), []
    for density, colour in zip(densities, colours(len(densities))[::-1], strict=True):
        digits, power = f"{density:.2e}".split("e")
        factor = rf"{float(digits):g}\times" * (float(digits) != 1)
        label = rf"${factor}10^{{{int(power)}}}\ (h/\mathrm{{Mpc}})^3$"
        found.append((data.sel(number_density=density), colour, label))
    return found


def _draw_spectra(figure: Any, run: xr.DataTree) -> None:
    data, (left, right) = _last(run, "halo_power"), figure.subplots(1, 2)
    styles = {0: "-", 2: "--", 4: ":"}
    for one, colour, label in _samples(data):
        left.semilogx(one["k"], one["bias"], color=colour, label=label)
        for ell, style in styles.items():
            power = one["P_hh_multipoles"].sel(ell=ell) - (ell == 0) * one["shot_noise"]
            right.semilogx(one["k"], one["k"] * power, color=colour, ls=style)
    left.set(ylabel=r"$P_{h,cb}/P_{cb}$", title="Bias")
    right.set(ylabel=r"$kP_\ell\ [(\mathrm{Mpc}/h)^2]$", title="Redshift space, less shot noise")
    for axis in left, right:
        _over_k(axis, run, float(data["redshift"]), axis is right)
    legend(left, {})
    legend(right, {rf"$\ell = {ell}$": style for ell, style in styles.items()})
    figure.suptitle(f"Haloes, {mass_label(run)}, $z = {float(data['redshift']):g}$")


def _paired(run: xr.DataTree, other: xr.DataTree, group: str) -> tuple[xr.Dataset, xr.Dataset]:
    """A group of both stores, at the coordinates that they share."""
    ours, theirs = (each[group].to_dataset() for each in (run, other))
    if "k" in ours.dims:
        ours, theirs = on_shared_shells(ours, theirs)
    return xr.align(ours, theirs)


def _draw_ratios(figure: Any, run: xr.DataTree, other: xr.DataTree) -> None:
    (abundance, stacks), (bias, power) = figure.subplots(2, 2)
    ours, theirs = _paired(run, other, "mass_function")
    z = float(ours["redshift"][-1])
    top, bottom = (
        each["count_200m"][:, ::-1].cumsum("mass")[:, ::-1].assign_coords(each.coords)
        for each in (ours, theirs)
    )
    is_shown = (bottom >= 5) & (ours["count_fof"].cumsum("mass") > 0)
    ratios = xr.Dataset({"value": top / bottom, "error": np.sqrt(top) / bottom}).where(is_shown)
    edges = ours["mass"] * float(ours["mass"][0] / ours["mass"][1]) ** 0.5
    for one, colour, label in _by_redshift(ratios, is_shown):
        abundance.errorbar(edges, one["value"], one["error"], color=colour, label=label, lw=1)
    abundance.set(xscale="log", title="Haloes above a mass", ylabel="Ratio")
    trusted = np.fmax(ours["mass_trusted"], theirs["mass_trusted"])
    _over_mass(abundance, trusted, r"$M_\mathrm{200m}\ [M_\odot/h]$")

    ours, theirs = (each.sel(redshift=z) for each in _paired(run, other, "halo_profiles"))
    for one, *look in _stacks(ours.assign(haloes=ours["haloes"] * (theirs["haloes"] >= 5))):
        base = theirs.sel(mass=one["mass"])
        ratio = (1 + one["delta_cb"]) / (1 + base["delta_cb"])
        _profile(stacks, ratio, one["resolved_cb"] & base["resolved_cb"], *look)
    stacks.set(title=f"Cold matter around them, $z = {z:g}$", ylabel="Ratio of density")

    ours, theirs = (each.sel(redshift=z) for each in _paired(run, other, "halo_power"))
    for one, colour, label in _samples(ours):
        base = theirs.sel(number_density=one["number_density"], k=one["k"])
        bias.semilogx(one["k"], one["bias"] / base["bias"], color=colour)
        before = base["P_hh_multipoles"]
        change = (one["P_hh_multipoles"] - before) / before.sel(ell=0, drop=True)
        for ell, style in (0, "-"), (2, "--"):
            name = None if ell else label
            power.semilogx(one["k"], change.sel(ell=ell), color=colour, ls=style, label=name)
    bias.set(title=f"Bias, $z = {z:g}$", ylabel="Ratio")
    power.set(title=f"Redshift space, $z = {z:g}$", ylabel=r"$\Delta P_\ell/P_0$")
    for axis in bias, power:
        _over_k(axis, run, z, axis is power) if axis.lines else axis.set_axis_off()
    orders = {r"$\ell = 0$": "-", r"$\ell = 2$": "--"}
    for axis, level in (abundance, 1), (stacks, 1), (bias, 1), (power, 0):
        if axis.lines:
            axis.axhline(level, color="0.6", lw=0.6, zorder=0)
    low = {"loc": "lower left"}  # The heavy end has the long error bars.
    for axis, styles, place in (
        (abundance, {}, low),
        (stacks, {}, BESIDE),
        (power, orders, BESIDE),
    ):
        if axis.lines:
            legend(axis, styles, **place)
    title_ratio(figure, run, other)

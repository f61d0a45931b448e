"""The keys in which two runs differ, so that no ratio is put down to the wrong cause."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

import xarray as xr

from dasknu.config import physics_difference
from dasknu.config.products import PRODUCT_SECTIONS
from dasknu.store.migration import stored_config

MASSES = "cosmology.sum_m_nu", "cosmology.m_nu", "cosmology.ordering"

_MEASUREMENTS = tuple(f"{name}." for name in PRODUCT_SECTIONS)
"""Turning one of these on or off changes no other result."""


class Difference(NamedTuple):
    key: str
    ours: Any
    theirs: Any

    def in_full(self) -> str:
        return f"{self.key} {_text(self.ours)} against {_text(self.theirs)}"


def _text(value: Any) -> str:
    if value is None:
        return "unset"
    return f"{value:.7g}" if isinstance(value, float) else json.dumps(value).strip('"')


def differences(run: xr.DataTree, reference: xr.DataTree) -> list[Difference]:
    """Of two runs, or of the runs that two stores of haloes come from."""
    ours, theirs = _record(run), _record(reference)
    if ours is None or theirs is None:
        return []
    configs = [stored_config(each) for each in (ours, theirs)]
    found = [
        Difference(*each)
        for each in physics_difference(*configs)
        if not (each[0].startswith(_MEASUREMENTS) and any(map(_is_switch, each[1:])))
    ]
    # A twin's table is of its run's cosmology, as the run's own is.
    if len({c.initial_conditions.spectrum_cosmology or c.cosmology for c in configs}) == 1:
        found = [each for each in found if each.key != "initial_conditions.spectrum_cosmology"]
    # A massless twin states the A_s and Ω_m that its run has from sigma8 and Omega_cdm.
    for pair in ("A_s", "sigma8"), ("Omega_m", "Omega_cdm"):
        keys = [f"cosmology.{name}" for name in pair]
        is_respelt = any(each.key in keys and None in each[1:] for each in found)
        values = [_derived(each, pair[0]) for each in (ours, theirs)]
        if is_respelt and None not in values:
            found = [each for each in found if each.key not in keys]
            if abs(values[0] / values[1] - 1) > 1e-6:
                found.append(Difference(keys[0], *values))
    return [each for each in found if _text(each.ours) != _text(each.theirs)]


def _is_switch(value: Any) -> bool:
    return value is None or isinstance(value, bool)


def _record(store: xr.DataTree) -> Mapping[Any, Any] | None:
    """The root attributes, with the config of the run."""
    config = store.attrs.get("config") or store.attrs.get("source_config")
    return config and {**store.attrs, "config": config}


def _derived(record: Mapping[Any, Any], name: str) -> Any:
    return record.get(name, record.get("densities", {}).get(name))

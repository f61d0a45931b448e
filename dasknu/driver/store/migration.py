"""The config of a stored run in today's keys, with the physics that the run began with."""

from collections.abc import Mapping
from typing import Any

from dasknu.driver.config import Config, config_from_dict
from dasknu.errors import InputError

_FORMAT_1_GRAVITY = {"kernel": "plummer", "lattice_mesh": False, "linear_sources": False}
"""What format 1 did, and had no keys for."""


def first_format(attributes: Mapping[Any, Any]) -> int:
    """The format in which a store with these root attributes was begun."""
    return int(attributes.get("first_format_version", attributes["format_version"]))


def first_versions(attributes: Mapping[Any, Any]) -> dict[str, str]:
    """The packages with which a store was begun. Format 1 knows only the last that wrote to it."""
    return dict(attributes.get("first_versions", attributes["versions"]))


def stored_config(attributes: Mapping[Any, Any]) -> Config:
    if "config" not in attributes:
        raise InputError("This store holds haloes, not a run. Choose another.")
    return _as_begun(attributes["config"], attributes)


def continued(config: Config, attributes: Mapping[Any, Any]) -> Config:
    """`config` for resuming a stored run: keys that its format lacked keep their old effect."""
    return _as_begun(config.to_dict(), attributes)


def _as_begun(data: Mapping[str, Any], attributes: Mapping[Any, Any]) -> Config:
    gravity, neutrinos = dict(data["gravity"]), dict(data["neutrinos"])
    if first_format(attributes) == 1:
        gravity |= _FORMAT_1_GRAVITY
        if gravity["method"] == "pm":
            del gravity["kernel"]
        if neutrinos["closure"] == "kinetic":
            neutrinos["closure"] = "polytropic"
        if neutrinos["method"] in ("particles", "hybrid"):
            neutrinos["resolve_momenta"] = False
    return config_from_dict({**data, "gravity": gravity, "neutrinos": neutrinos})

"""A run's statistics, whatever groups of them its store has."""

from typing import Any, NamedTuple

import numpy as np
import zarr

from dasknu.store.folder import Folder
from dasknu.store.root import read_root
from dasknu.store.variables import Variable

_NOT_STATISTICS = "steps", "snapshots"
_BULK = {"pixel", "particle", "halo", "x", "y", "z"}
"""The dimensions of maps, catalogues and grids."""


class Measured(NamedTuple):
    variable: Variable
    values: np.ndarray


class Statistics(NamedTuple):
    arrays: dict[str, Measured]
    """By their paths, such as `power/P_cb`."""
    scalars: dict[str, float]


def variable_of(node: dict[str, Any]) -> Variable:
    """Of an array's metadata."""
    kind, attributes = node["data_type"], node["attributes"]
    dimensions = tuple(node.get("dimension_names") or ())
    return Variable(
        dimensions,
        "str" if kind == "string" else kind,
        attributes["units"],
        attributes["long_name"],
    )


def statistics_of(store: Folder) -> Statistics:
    """Of a complete run."""
    root, arrays = read_root(store), {}
    tree: Any = zarr.open_group(store.location, mode="r")
    for path, node in root["consolidated_metadata"]["metadata"].items():
        top, *rest = path.split("/")
        if top not in _NOT_STATISTICS and len(rest) == 1 and node["node_type"] == "array":
            variable = variable_of(node)
            if _BULK.isdisjoint(variable.dimensions) and all(node["shape"]):
                values = np.asarray(tree[path][...])
                arrays[path] = Measured(
                    variable, values.astype(object) if variable.dtype == "str" else values
                )
    attributes = root["attributes"]
    return Statistics(arrays, {name: attributes[name] for name in ("A_s", "sigma8")})

"""A run's statistics, whatever groups of them its store has."""

from typing import Any, NamedTuple

import numpy as np
import zarr

from dasknu.products.measurement import measurement_types
from dasknu.store.folder import Folder
from dasknu.store.inputs import SPECTRUM
from dasknu.store.root import read_root
from dasknu.store.variables import Array, variable_of

_NOT_STATISTICS = "steps", "snapshots", SPECTRUM
_BULK = {"pixel", "particle", "halo", "x", "y", "z"}
"""The dimensions of maps, catalogues and grids."""


class Statistics(NamedTuple):
    arrays: dict[str, Array]
    """By their paths, such as `power/P_cb`."""
    scalars: dict[str, float]


def statistics_of(store: Folder) -> Statistics:
    """Of a complete run."""
    root, arrays = read_root(store), {}
    nodes = root["consolidated_metadata"]["metadata"]
    tree: Any = zarr.open_group(store.location, mode="r")
    for path, node in nodes.items():
        if node["node_type"] == "array" and _is_statistic(path, nodes):
            variable, values = variable_of(node), np.asarray(tree[path][...])
            arrays[path] = Array(
                variable, values.astype(object) if variable.dtype == "str" else values
            )
    for kind in measurement_types().values():
        arrays |= kind.derived(tree)
    attributes = root["attributes"]
    return Statistics(arrays, {name: attributes[name] for name in ("A_s", "sigma8")})


def _is_statistic(path: str, nodes: dict[str, Any]) -> bool:
    """Whether an array is in a group over `redshift`, or is a small one in a group at the top."""
    group, node = path.rpartition("/")[0], nodes[path]
    if path.partition("/")[0] in _NOT_STATISTICS or not all(node["shape"]):
        return False
    if nodes.get(f"{group}/redshift", {}).get("dimension_names") == ["redshift"]:
        return True
    return path.count("/") == 1 and _BULK.isdisjoint(node.get("dimension_names") or ())

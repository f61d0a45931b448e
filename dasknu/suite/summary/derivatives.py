"""The derivatives of a summary's statistics, from the differences of runs with the same seed."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from dasknu.products.measured.functions import MEASURED
from dasknu.store.variables import RUN, Array, Variable
from dasknu.suite.reading.stencils import TOP, WEIGHTS, Stencil
from dasknu.suite.reading.varied import INVERTED, SEED, Offset
from dasknu.suite.summary.coordinates import STEPPED, STEPS, units_of_key

logger = logging.getLogger(__name__)

PARAMETER = "parameter"

_LABELS = re.compile("_trusted|_precise|^resolved_")
"""The names of the products' variables that say how far a statistic holds, and are none."""


def column(tree: xr.DataTree, name: str, default: Any) -> list[Any]:
    """A value for each run, with None for NaN."""
    found = tree.variables.get(name)
    values = [default] * tree.sizes[RUN] if found is None else found.values.tolist()
    return [None if value != value else value for value in values]


def stencils_of(tree: xr.DataTree) -> list[Stencil]:
    """Of a suite's summary; none unless it has `derivatives`."""
    return [Stencil(**each) for each in tree.attrs.get("stencils", ())]


class Differences:
    """Which complete runs of a summary give each derivative. Rows count along `run`."""

    def __init__(self, tree: xr.DataTree) -> None:
        self.stencils = stencils_of(tree)
        self._runs = 1 + (INVERTED in tree.attrs["varied"])
        self._rows: dict[Offset, dict[int, list[int]]] = defaultdict(dict)
        self.independent: list[int] = []
        """The rows of the base, one for each seed."""
        defaults = {"status": "", "is_twin": False, STEPPED: "", STEPS: 0, SEED: 0, INVERTED: False}
        columns = zip(*(column(tree, *each) for each in defaults.items()), strict=True)
        for row, (status, is_twin, key, steps, seed, is_inverted) in enumerate(columns):
            if status == "complete" and not is_twin:
                self._rows[Offset(key, steps)].setdefault(seed, []).append(row)
                self.independent += [row] * (not steps and not is_inverted)

    def weights(self, stencil: Stencil) -> dict[int, dict[int, float]]:
        """For each seed that has all its runs, the weight of each row. A pair gives its mean."""
        points = [
            (self._rows[stencil.offset(steps)], weight)
            for steps, weight in WEIGHTS[stencil.kind].items()
        ]
        return {
            seed: {row: w / stencil.step / self._runs for rows, w in points for row in rows[seed]}
            for seed in points[0][0]
            if all(len(rows.get(seed, ())) == self._runs for rows, _ in points)
        }

    def by_seed(self, values: np.ndarray, stencil: Stencil) -> dict[int, np.ndarray]:
        """The derivative of `values`, whose first axis is `run`."""
        return {
            seed: np.tensordot(list(weights.values()), values[list(weights)], 1)
            for seed, weights in self.weights(stencil).items()
        }


def statistics_of_runs(tree: xr.DataTree) -> Iterator[tuple[str, xr.Dataset, str]]:
    """The path and the data of a group, with the name of each statistic that it holds."""
    for node in tree.subtree:
        if node is not tree and (path := node.path[1:]).partition("/")[0] != TOP:
            data = node.to_dataset()
            for name, values in data.data_vars.items():
                is_label = not path.startswith(MEASURED) and _LABELS.search(str(name))
                if RUN in values.dims and values.dtype.kind == "f" and not is_label:
                    yield path, data, str(name)


def derivative_arrays(tree: xr.DataTree) -> dict[str, Array]:
    """All that the summary's group `derivatives` holds, by path."""
    differences = Differences(tree)
    found = _parameters(differences)
    for path, data, name in statistics_of_runs(tree):
        top, values = f"{TOP}/{path}", data[name]
        is_error = name.endswith("_error") and name.removesuffix("_error") in data
        if is_error or PARAMETER in {*data.dims, *data.variables}:
            text = "%s/%s has no derivative, since the derivatives need the name %s. Rename that."
            logger.warning(text, path, name, name if is_error else PARAMETER)
            continue
        if f"{top}/{PARAMETER}" not in found:
            found |= _bins(top, data, differences)
            found[f"{top}/{PARAMETER}"] = found[f"{TOP}/{PARAMETER}"]
        mean, error = _mean_and_error(values.values, differences)
        dimensions, units = (PARAMETER, *map(str, values.dims[1:])), values.attrs["units"]
        variable = Variable(dimensions, "f8", f"{units} per unit of the parameter", "")
        title = f"derivative of: {values.attrs['long_name']}"
        found[f"{top}/{name}"] = Array(variable._replace(long_name=title), mean)
        title = f"standard error over the seeds of the {title}"
        found[f"{top}/{name}_error"] = Array(variable._replace(long_name=title), error)
    return found


def _parameters(differences: Differences) -> dict[str, Array]:
    stencils = differences.stencils
    columns = {
        PARAMETER: ("str", "key of the config", [each.key for each in stencils]),
        "value": ("f8", "its value in the base", [each.value for each in stencils]),
        "step": ("f8", "its step", [each.step for each in stencils]),
        "unit": ("str", "unit of both", [units_of_key(each.key) for each in stencils]),
        "stencil": ("str", "central, forward or backward", [each.kind for each in stencils]),
        "seeds": ("i8", "seeds that give it", [len(differences.weights(s)) for s in stencils]),
    }
    return {
        f"{TOP}/{name}": Array(Variable((PARAMETER,), kind, "1", title), np.array(values, kind))
        for name, (kind, title, values) in columns.items()
    }


def _bins(top: str, data: xr.Dataset, differences: Differences) -> dict[str, Array]:
    """What describes a group's bins. Where each run has its own, it is their mean in the base."""
    found = {}
    for name, values in data.variables.items():
        if RUN in values.dims:
            is_own = name in data.coords and values.ndim > 1 and values.dtype.kind == "f"
            if not (is_own and differences.independent):
                continue
            values = values[differences.independent].mean(RUN, keep_attrs=True, skipna=False)
        kind = values.dtype.str if values.dtype.kind in "biuf" else "str"
        described = values.attrs["units"], values.attrs["long_name"]
        variable = Variable(tuple(map(str, values.dims)), kind, *described)
        found[f"{top}/{name}"] = Array(variable, values.values)
    return found


def _mean_and_error(values: np.ndarray, differences: Differences) -> tuple[np.ndarray, np.ndarray]:
    """Over (parameter, bins). They are NaN with no seed, and the error is with only one."""
    mean, error = np.full((2, len(differences.stencils), *values.shape[1:]), np.nan)
    for index, stencil in enumerate(differences.stencils):
        if samples := list(differences.by_seed(values, stencil).values()):
            mean[index] = np.mean(samples, axis=0)
        if len(samples) > 1:
            error[index] = np.std(samples, axis=0, ddof=1) / np.sqrt(len(samples))
    return mean, error

"""What describes an array of a store, and the variables that belong to no one product."""

from collections.abc import Mapping
from typing import Any, NamedTuple


class Variable(NamedTuple):
    dimensions: tuple[str, ...]
    dtype: str
    units: str
    long_name: str


class Array(NamedTuple):
    variable: Variable
    values: Any
    """A NumPy array."""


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


def row_bytes(variables: Mapping[str, Variable]) -> int:
    """Of one row of a catalogue, in which a second dimension is of three components."""
    sizes = ((each.dtype, 3 ** (len(each.dimensions) - 1)) for each in variables.values())
    return sum(count * (1 if dtype == "bool" else int(dtype[1:])) for dtype, count in sizes)


def _step(dtype: str, units: str, long_name: str) -> Variable:
    return Variable(("step",), dtype, units, long_name)


RUN = "run"
"""The dimension along which a suite's summary has its runs."""
INDEX = "_index"
"""In a summary, this ends the name of a dimension whose coordinate differs between the runs."""

REDSHIFT = Variable(("redshift",), "f8", "1", "redshift")

STEPS = {
    "step": _step("i8", "1", "gravity step"),
    "a": _step("f8", "1", "scale factor at the end of the step"),
    "a_matter": _step("f8", "1", "scale factor that cold matter has reached, at or ahead of a"),
    "wall_time": _step("f8", "s", "time that the step took"),
    "limiter": _step("str", "1", "what limited the step"),
    "pair_steps": _step("i8", "1", "sub-steps of the pair force for the fastest particles"),
    "imbalance": _step("f8", "1", "pair work of the busiest chunk, over the mean"),
    "fluid_steps": _step("i8", "1", "steps of the neutrino fluids inside it"),
    "cells_smoothed": _step("i8", "1", "fluid cells that needed smoothing"),
    "least_density": _step("f8", "1", "lowest density of any fluid cell, over the mean"),
}

XYZ = ("x", "y", "z")
COMPONENT = Variable(("component",), "i8", "1", "axis: 0 is x, 1 is y, 2 is z")

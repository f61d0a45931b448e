"""A statistic as curves over one axis, which is the form in which it is drawn and compared."""

from collections.abc import Iterator
from itertools import product
from math import inf
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from dasknu.store.variables import INDEX, RUN

_MOST_CURVES = 8
"""Of one variable. Of more, so many are taken evenly."""


class Curve(NamedTuple):
    name: str
    """Fit for a file's name."""
    values: xr.DataArray
    """Over `run` in a suite's summary, over `redshift` if it has one, and along `axis`."""
    axis: xr.DataArray | None
    """None for a single number."""
    title: str = ""
    trusted_from: Any = -inf
    trusted_to: Any = inf
    """The range on `axis` in which it holds: numbers, or arrays over `run` and `redshift`."""
    is_positive: bool | None = None
    """Whether runs are compared by their ratio, or else by their difference. None asks the data."""

    @property
    def heading(self) -> str:
        """Its name, and its title if that says more."""
        return self.name if self.title in ("", self.values.name) else f"{self.name} ({self.title})"


def coordinate(data: xr.Dataset, dimension: Any) -> xr.DataArray:
    """In a suite's summary, each run may have its own."""
    own = str(dimension).removesuffix(INDEX)
    return data[own if own in data.coords and dimension in data[own].dims else dimension]


def slices(data: xr.Dataset, name: str) -> Iterator[Curve]:
    """A variable's curves along its last dimension, for each place in the others."""
    others, axis = [each for each in data[name].dims if each not in (RUN, "redshift")], None
    if others and (last := coordinate(data, others[-1])).dtype.kind in "iuf":
        others, axis = others[:-1], last
    places = list(product(*(range(data.sizes[each]) for each in others)))
    for at in places[:: -(-len(places) // _MOST_CURVES)]:
        place = dict(zip(others, at, strict=True))
        labels = [_label(coordinate(data, each), index) for each, index in place.items()]
        title = ", ".join([data[name].attrs.get("long_name", name), *labels])
        own = "-".join([name, *map(str, at)])
        yield Curve(own, data[name].isel(place, drop=True), axis, title)


def _label(values: xr.DataArray, index: int) -> str:
    if values.ndim > 1:
        return f"{values.name} number {index}"
    value = values.values[index]
    return (
        f"{values.name} = {value:g}"
        if isinstance(value, np.floating)
        else f"{values.name} = {value}"
    )


def curves_of(data: xr.Dataset, prefix: str) -> list[Curve]:
    """Of every variable that holds numbers at each output."""
    names = (str(k) for k, v in data.items() if "redshift" in v.dims and v.dtype.kind in "biuf")
    curves = (curve for name in names for curve in slices(data, name))
    return [curve._replace(name=f"{prefix}.{curve.name}") for curve in curves]

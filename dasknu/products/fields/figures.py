"""Slices through the grids, in `dasknu plot`."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from dasknu.analysis.runs import snapshots_of
from dasknu.analysis.style import (
    Sheets,
)

_DEPTH = 8.0
"""Of a slice, in Mpc/h."""

_PER_PAGE = 4
"""Redshifts."""


def draw_slices(figure: Any, snapshots: list[Any], box: float, **margins: float) -> None:
    names = [name for name in ("matter", "neutrinos") if name in snapshots[0].children]
    rows = figure.subplots(
        len(snapshots), len(names), squeeze=False, sharex=True, sharey=True, gridspec_kw=margins
    )
    for snapshot, row in zip(snapshots, rows, strict=True):
        for name, axis in zip(names, row, strict=True):
            delta = snapshot[name]["delta"]
            cell = box / len(delta)
            image = delta[: max(1, round(_DEPTH / cell))].mean(delta.dims[0]).values.T
            # Logarithmic where the field is non-linear.
            is_wide = image.max() > 2
            image = np.log10(np.maximum(1 + image, 0.1)) if is_wide else image
            style = {
                "origin": "lower",
                "extent": [-cell / 2, box - cell / 2] * 2,
                "interpolation": "none",
            }
            shown = axis.imshow(image, cmap="magma" if name == "matter" else "cividis", **style)
            figure.colorbar(
                shown, ax=axis, label=r"$\log_{10}(1+\delta)$" if is_wide else r"$\delta$"
            )
            axis.set(title=f"{name.capitalize()}, $z = {snapshot.attrs['redshift']:g}$")
            axis.set(xlabel=r"$y\ [\mathrm{Mpc}/h]$", ylabel=r"$z\ [\mathrm{Mpc}/h]$")
            axis.label_outer()


def with_fields(run: xr.DataTree) -> list[Any]:
    return [snapshot for snapshot in snapshots_of(run) if "matter" in snapshot.children]


def sheets(run: xr.DataTree) -> Sheets:
    snapshots, box = with_fields(run), run.attrs["config"]["box_size"]
    jobs: Sheets = {}
    for page, first in enumerate(range(0, len(snapshots), _PER_PAGE)):
        shown = snapshots[first : first + _PER_PAGE]
        size = 7.0 if "neutrinos" in shown[0].children else 3.8, 2.6 * len(shown) + 0.3
        name = f"slices-{page + 1}" if page else "slices"
        jobs[name] = size, partial(draw_slices, snapshots=shown, box=box)
    return jobs

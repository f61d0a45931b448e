"""A suite's statistics as means over its seeds."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from dasknu.analysis.curves import Curve
from dasknu.errors import InputError
from dasknu.products.report import reports_of
from dasknu.store.folder import Folder
from dasknu.store.root import SUITE_CREATOR, find_summary, read_root
from dasknu.store.variables import RUN
from dasknu.suite.reading.stencils import Stencil
from dasknu.suite.reading.varied import INVERTED, NOISE, SEED, Offset, brief
from dasknu.suite.reports.series import Range, Series
from dasknu.suite.summary.coordinates import STEPPED, STEPS, name_of
from dasknu.suite.summary.derivatives import column, stencils_of


def open_summary(folder: Folder) -> xr.DataTree:
    """Of the suite in `folder`. The groups of statistics are lazy."""
    summary = find_summary(folder) or folder
    if not read_root(summary, SUITE_CREATOR)["consolidated_metadata"]["metadata"]:
        raise InputError(f"{summary} has only just been begun.")
    tree = xr.open_datatree(summary.location, engine="zarr", chunks=None)
    # A run that is complete by these has its statistics on disk.
    for variable in tree.variables.values():
        variable.load()
    return tree


@dataclass(frozen=True)
class Ensemble:
    """The complete runs that differ only in their phases. An inverted pair counts as its mean."""

    keys: dict[str, Any]
    series: Series
    against_twins: Series | None
    """Over the massless twins' values, or less them, if there are any."""
    row: int
    """Of its first run in the summary."""
    offset: Offset | None
    """In a suite with derivatives."""

    @property
    def label(self) -> str:
        if self.offset and not self.offset.key:
            return "the base"
        keys = [name_of(self.offset.key)] if self.offset else self.keys
        return ", ".join(equation(key, self.keys[key]) for key in keys)


@dataclass(frozen=True)
class Statistic:
    """One curve of a product, in every ensemble that has it."""

    curve: Curve
    redshift: float | None
    """The lowest of those that most runs have. None for what has none, such as lensing."""
    ensembles: list[Ensemble]
    has_ratios: bool
    """Whether runs are compared by their ratio, or else by their difference."""
    stencils: list[Stencil]

    @property
    def when(self) -> str:
        return "" if self.redshift is None else f" at z = {self.redshift:g}"


def text(value: Any) -> str:
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def equation(key: str, value: Any) -> str:
    """For a label, without the key's section."""
    return f"{key.rpartition('.')[2]} = {text(brief(key, value))}"


def statistics_in(tree: xr.DataTree) -> Iterator[Statistic]:
    """Those of every product that a complete run of the summary has. The first is P_total."""
    design = _Design(tree)
    for report in reports_of(tree).values():
        for curve in report.curves() if report.is_held else ():
            if (statistic := design.statistic(curve)).ensembles:
                yield statistic


class _Design:
    """Which of a summary's runs belong together."""

    def __init__(self, tree: xr.DataTree) -> None:
        self._is_complete = np.array(column(tree, "status", "")) == "complete"
        self._keys = [key for key in tree.attrs["varied"] if key not in (SEED, INVERTED, NOISE)]
        values = [column(tree, key, None) for key in self._keys]
        rows = {number: row for row, number in enumerate(column(tree, RUN, 0))}
        self._twins = [rows.get(number) for number in column(tree, "twin", -1)]
        self._stencils = stencils_of(tree)
        self._offsets = list(map(Offset, column(tree, STEPPED, ""), column(tree, STEPS, 0)))
        self._groups: dict[tuple[Any, ...], dict[Any, list[int]]] = {}
        seeds = column(tree, SEED, 0)
        if NOISE in tree.attrs["varied"]:  # Each file is a realisation, as a seed is.
            seeds = list(zip(column(tree, NOISE, ""), seeds, strict=True))
        pairs = zip(seeds, column(tree, "is_twin", False), strict=True)
        for row, (seed, is_twin) in enumerate(pairs):
            if not is_twin:
                by_seed = self._groups.setdefault(tuple(each[row] for each in values), {})
                by_seed.setdefault(seed, []).append(row)

    def statistic(self, curve: Curve) -> Statistic:
        redshift, rows = _at_fullest_output(curve, self._is_complete)
        has_ratios = curve.is_positive
        if has_ratios is None:
            has_ratios = not (rows.values[rows.is_usable] <= 0).any()
        ensembles = []
        for point, by_seed in self._groups.items():
            if own := rows.series(by_seed):
                twins = rows.series(
                    {s: [self._twins[r] for r in each] for s, each in by_seed.items()}
                )
                named, row = (
                    dict(zip(self._keys, point, strict=True)),
                    by_seed[next(iter(own.values))],
                )
                compared = twins and own.against(twins, has_ratios)
                offset = self._offsets[row[0]] if self._stencils else None
                ensembles.append(Ensemble(named, own, compared, row[0], offset))
        return Statistic(curve, redshift, ensembles, has_ratios, self._stencils)


@dataclass(frozen=True)
class _Rows:
    """A curve at one output, with a row for each run."""

    values: np.ndarray
    x: np.ndarray
    trusted: list[Range]
    is_usable: np.ndarray

    def series(self, by_seed: dict[Any, list[Any]]) -> Series | None:
        """In the bins in which all of these runs have a value."""
        # Half a pair scatters more than a whole one, so it waits for its other half.
        whole = {s: r for s, r in by_seed.items() if None not in r and self.is_usable[r].all()}
        if not (rows := [row for each in whole.values() for row in each]):
            return None
        is_alike = np.isclose(self.x[rows], self.x[rows[0]], rtol=1e-9, atol=0)
        if not (bins := (np.isfinite(self.values[rows]) & is_alike).all(axis=0)).any():
            return None
        means = {seed: self.values[each][:, bins].mean(axis=0) for seed, each in whole.items()}
        return Series(self.x[rows[0]][bins], means, self.trusted[rows[0]])


def _at_fullest_output(curve: Curve, is_complete: np.ndarray) -> tuple[float | None, _Rows]:
    """The lowest of the redshifts at which most runs have the curve, and its rows there."""
    parts = curve.values, 0.0 if curve.axis is None else curve.axis
    arrays = [xr.DataArray(each) for each in (*parts, curve.trusted_from, curve.trusted_to)]
    along, redshift = [each for each in arrays[0].dims if each not in (RUN, "redshift")], None
    if "redshift" in arrays[0].dims:
        has_output = arrays[0].notnull().any(along).transpose(RUN, "redshift").values
        counts = has_output[is_complete].sum(axis=0)
        index = max(range(len(counts)), key=lambda i: (counts[i], i))
        redshift = float(arrays[0]["redshift"][index])
        arrays = [each.isel(redshift=index, missing_dims="ignore") for each in arrays]
    values, x, low, high = (
        each.variable.set_dims(arrays[0].sizes).values.reshape(len(is_complete), -1)
        for each in arrays
    )
    trusted = list(map(Range, low[:, 0].tolist(), high[:, 0].tolist()))
    return redshift, _Rows(values, x, trusted, is_complete & np.isfinite(values).any(axis=1))

"""The measured error of P_cb under each kind of force.

`scripts/tools/make_trust_tables.py` writes `force_errors.csv` from runs. A row has a force, the
linear rms of δ up to its grid's Nyquist frequency, and the worst error in per cent up to each of
`SHARES` of that frequency.
"""

import csv
from functools import cache
from math import exp, log
from pathlib import Path

import numpy as np

from dasknu.physics.matter.matter_recipe import MatterRecipe

TABLE = Path(__file__).with_suffix(".csv")

SHARES = np.array([0.1, 0.14, 0.2, 0.25, 0.3, 0.35, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1, 1.2, 1.4])
"""Of the Nyquist frequency: the table's columns."""

RATIOS = 1.125, 1.5, 2, 4
"""Of the mesh to the particles, at which `pm` with the sheet is measured."""

_E_FOLDS = 2.7
"""Of growth, to which the table is scaled: from z = 49 to 1, less a start's slow beginning."""

_DEEPER = 0.6
"""Beyond the table's greatest rms, the same error comes at a k that falls as this power of it."""

_AT_THE_START = 0.7
"""The share of the Nyquist frequency at which a lattice's first spectrum is `_START_ERROR` off."""

_START_ERROR, _START_POWER = 0.05, 8
"""That error, and the power of k as which it rises. It is there before any growth."""

_LOST_E_FOLDS, _ONSET = 0.4, 2.5
"""The e-folds of growth that a start's slow beginning costs the error, and the rate for each e-fold
at which they are lost. Their product is 1, so the error begins with no slope."""

_LINEAR_POWER = 4
"""The power of σ as which the error stops depending on the start, once σ passes 1. The table is
divided by `growth_scaling`, so a change to that function's constants needs a new table."""


def growth_scaling(sigma: float, growth: float) -> float:
    """The error over the table's, where perturbations have grown by this factor since the start.

    It builds up with each e-fold for as long as the cells are linear.
    """
    grown = log(growth)
    e_folds = max(grown - _LOST_E_FOLDS * (1 - exp(-_ONSET * grown)), 1e-3)
    return float((e_folds / _E_FOLDS) ** (1 / (1 + sigma**_LINEAR_POWER)))


def grid_of(matter: MatterRecipe) -> int:
    """The side of the grid whose Nyquist frequency scales the error."""
    return int(min(matter.resolved, matter.per_side))


def forces_of(matter: MatterRecipe) -> dict[str, float]:
    """The table's forces that this one lies between, with their weights."""
    scheme, ratio = matter.scheme, matter.scheme.n / matter.per_side
    if matter.short_range.resolves_particles:
        early = "sheet_" if matter.has_sheet else "matched_" if matter.early else ""
        return {f"{early}pairs": 1}
    order = 6 if scheme.optimal else min(scheme.gradient_order, 6)
    if scheme.is_plain and ratio <= 1:
        # With several particles to a cell, only the mesh's own error is left.
        return {f"coarse_cic_{min(order, 4)}" if ratio <= 0.5 else f"cic_{order}": 1}
    order = min(order, 4)
    if not matter.has_sheet:
        return {f"matched_{order}": 1}
    weights = [np.interp(log(ratio), np.log(RATIOS), each) for each in np.eye(len(RATIOS))]
    return {f"sheet_x{r:g}_{order}": float(w) for r, w in zip(RATIOS, weights, strict=True) if w}


def force_error(matter: MatterRecipe, share: np.ndarray, sigma: float, growth: float) -> np.ndarray:
    """As a share of P_cb, at each `share` of the Nyquist frequency of `grid_of(matter)`."""
    error = sum(weight * _error(name, share, sigma) for name, weight in forces_of(matter).items())
    least = np.minimum(error, _START_ERROR * (share / _AT_THE_START) ** _START_POWER)
    return np.maximum(error * growth_scaling(sigma, growth), least)


def _error(force: str, share: np.ndarray, sigma: float) -> np.ndarray:
    nodes, *columns = _table()[force].T
    row = np.array([np.interp(sigma, nodes, column) for column in columns]) / 100
    share = share * max(sigma / nodes[-1], 1) ** _DEEPER
    within = np.exp(np.interp(np.log(share), np.log(SHARES), np.log(row), right=0))
    return within * np.minimum(share / SHARES[0], 1) ** 2


@cache
def _table() -> dict[str, np.ndarray]:
    rows: dict[str, list[list[float]]] = {}
    for force, *numbers in list(csv.reader(TABLE.read_text("utf-8").splitlines()))[1:]:
        rows.setdefault(force, []).append(list(map(float, numbers)))
    return {force: np.array(each) for force, each in rows.items()}

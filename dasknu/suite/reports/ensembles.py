"""A suite's spectra as means over its seeds, and their response to each varied key."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from dasknu.errors import InputError
from dasknu.store.folder import Folder
from dasknu.store.root import SUITE_CREATOR, find_summary, read_root

SEED, INVERTED = "initial_conditions.seed", "initial_conditions.invert_phases"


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
class Curves:
    """A quantity over `k` (h/Mpc), for each of several independent realisations."""

    k: np.ndarray
    values: dict[Any, np.ndarray]
    """By seed."""
    k_trusted: float

    @property
    def mean(self) -> np.ndarray:
        return np.mean(list(self.values.values()), axis=0)

    @property
    def scatter(self) -> np.ndarray:
        """The standard deviation of one realisation; NaN if there is only one."""
        rows = list(self.values.values())
        return np.std(rows, axis=0, ddof=1) if len(rows) > 1 else np.full(len(self.k), np.nan)

    @property
    def error(self) -> np.ndarray:
        """Of the mean."""
        return self.scatter / np.sqrt(len(self.values))

    def over(self, other: "Curves") -> "Curves | None":
        """The ratio, seed by seed, in the shells that both have; None if they share neither."""
        count, seeds = shared_shells([self, other]), self.values.keys() & other.values.keys()
        if not count or not seeds:
            return None
        ratios = {s: self.values[s][:count] / other.values[s][:count] for s in sorted(seeds)}
        return Curves(self.k[:count], ratios, min(self.k_trusted, other.k_trusted))


def shared_shells(curves: list[Curves]) -> int:
    """How many of the first shells are the same in all. Finer meshes of a box only add shells."""
    count = min(len(each.k) for each in curves)
    are_alike = all(np.allclose(each.k[:count], curves[0].k[:count], 1e-9, 0) for each in curves)
    return count if are_alike else 0


@dataclass(frozen=True)
class Ensemble:
    """The complete runs that differ only in their phases. An inverted pair counts as its mean."""

    keys: dict[str, Any]
    power: Curves
    """P_total, in (Mpc/h)³."""
    modes: np.ndarray
    suppression: Curves | None
    """Over the massless twins' power, if there are any."""

    @property
    def label(self) -> str:
        return ", ".join(f"{key.rpartition('.')[2]} = {text(v)}" for key, v in self.keys.items())


def text(value: Any) -> str:
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def column(tree: xr.DataTree, name: str, default: Any) -> list[Any]:
    """A value for each run, with None for NaN."""
    found = tree.variables.get(name)
    values = [default] * tree.sizes["run"] if found is None else found.values.tolist()
    return [None if value != value else value for value in values]


def ensembles_of(tree: xr.DataTree) -> tuple[float, list[Ensemble]]:
    """The lowest of the redshifts that most runs have, and the ensembles there."""
    is_complete = np.array(column(tree, "status", "")) == "complete"
    if "power" not in tree.children or not is_complete.any():
        return np.nan, []
    power = tree["power"].to_dataset()
    spectra = power["P_total"].values
    has_output = np.isfinite(spectra[:, :, 0]) & is_complete[:, None]
    index = max(range(has_output.shape[1]), key=lambda i: (has_output[:, i].sum(), i))
    spectra, usable = spectra[:, index], has_output[:, index]
    k, modes = (np.broadcast_to(power[name].values, spectra.shape) for name in ("k", "modes"))
    limits = power["k_trusted_cb"].values[:, index]

    keys = [key for key in tree.attrs["varied"] if key not in (SEED, INVERTED)]
    values = [column(tree, key, None) for key in keys]
    seeds, is_twin = column(tree, SEED, 0), column(tree, "is_twin", False)
    rows = {number: row for row, number in enumerate(column(tree, "run", 0))}
    twins = [rows.get(number) for number in column(tree, "twin", -1)]
    groups: dict[tuple[Any, ...], dict[Any, list[int]]] = {}
    for row, seed in enumerate(seeds):
        if not is_twin[row]:
            groups.setdefault(tuple(each[row] for each in values), {}).setdefault(seed, []).append(
                row
            )

    def curves(by_seed: dict[Any, list[Any]]) -> Curves | None:
        # Half a pair scatters more than a whole one, so it waits for its other half.
        whole = {s: r for s, r in by_seed.items() if None not in r and usable[r].all()}
        if not whole:
            return None
        first = next(iter(whole.values()))[0]
        shells = np.isfinite(spectra[first])
        means = {seed: spectra[each][:, shells].mean(axis=0) for seed, each in whole.items()}
        return Curves(k[first][shells], means, float(limits[first]))

    found = []
    for point, by_seed in groups.items():
        if (own := curves(by_seed)) is not None:
            massless = curves({seed: [twins[r] for r in each] for seed, each in by_seed.items()})
            counts = modes[by_seed[next(iter(own.values))][0]][: len(own.k)]
            named = dict(zip(keys, point, strict=True))
            found.append(Ensemble(named, own, counts, massless and own.over(massless)))
    return float(power["redshift"][index]), found


def steps_from_first(ensembles: list[Ensemble], key: str) -> dict[Any, Curves]:
    """The power over the first ensemble's, by the value of `key`, where only that differs."""
    first, found = ensembles[0], {}
    for other in ensembles[1:]:
        is_step = all(other.keys[name] == v for name, v in first.keys.items() if name != key)
        if is_step and (ratio := other.power.over(first.power)):
            found[other.keys[key]] = ratio
    return found


@dataclass(frozen=True)
class Slope:
    """The change of ln P over `k` as a key goes from `low` to `high`, and its standard error."""

    low: float
    high: float
    k: np.ndarray
    change: np.ndarray
    error: np.ndarray
    k_trusted: float


def slopes(ensembles: list[Ensemble]) -> dict[str, Slope]:
    """Of a least-squares plane through ln P, for keys that vary together as in a hypercube.

    Empty if the ensembles have other shells, or are too few to tell the keys apart.
    """
    curves, columns, spans = [each.power for each in ensembles], [np.ones(len(ensembles))], {}
    for key in ensembles[0].keys:
        values = [each.keys[key] for each in ensembles]
        if len(set(values)) > 1 and all(type(value) in (int, float) for value in values):
            low, high = min(values), max(values)
            spans[key] = len(columns), low, high
            columns.append((np.array(values) - low) / (high - low))
        else:
            kinds = list(dict.fromkeys(values))[1:]
            columns += [np.array([value == kind for value in values], float) for kind in kinds]
    design, count = np.array(columns).T, shared_shells(curves)
    if not count or np.linalg.matrix_rank(design) < len(columns):
        return {}
    logs = np.log([each.mean[:count] for each in curves])
    fit, spare = np.linalg.lstsq(design, logs)[0], len(design) - len(columns)
    variance = ((logs - design @ fit) ** 2).sum(axis=0) / (spare or np.nan)
    weights = np.diag(np.linalg.inv(design.T @ design))
    k, limit = curves[0].k[:count], min(each.k_trusted for each in curves)
    return {
        key: Slope(low, high, k, fit[index], np.sqrt(weights[index] * variance), limit)
        for key, (index, low, high) in spans.items()
    }


def responses(ensembles: list[Ensemble]) -> dict[str, dict[Any, Curves] | Slope]:
    """For each key that has one: exact ratios where the suite holds them, or else a slope."""
    if len(ensembles) < 2:
        return {}
    fitted = slopes(ensembles)
    found = {key: steps_from_first(ensembles, key) or fitted.get(key) for key in ensembles[0].keys}
    return {key: response for key, response in found.items() if response}

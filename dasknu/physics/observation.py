"""What is measured at an output: spectra, grids and particles, all at one time."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add
from typing import Any, NamedTuple

import dask.array as da
import dask.dataframe as dd
import numpy as np

from dasknu.parallel.chunks.blocks import Blocks, blocks_of, map_chunks, pack
from dasknu.parallel.fourier.modes import Modes, to_grids
from dasknu.parallel.kernels import threads
from dasknu.parallel.kernels.buffers import writable
from dasknu.physics.fields import spectra, subsamples
from dasknu.physics.model import Gravity, Model
from dasknu.physics.neutrinos.method import View
from dasknu.physics.state import MATTER, State
from dasknu.physics.units import LIGHT_SPEED


class Grids(NamedTuple):
    delta: da.Array
    """The density contrast."""
    velocity: list[da.Array] | None = None
    """Along each axis, in km/s, if it is known."""


@dataclass(frozen=True)
class Observation:
    """Lazy: only what is submitted gets computed, and the state is left as it was."""

    model: Model
    state: State

    @cached_property
    def _gravity(self) -> Gravity:
        return self.model.gravity(self.state, self.state.a)

    @cached_property
    def particles(self) -> dd.DataFrame:
        """Of cold matter, with their momenta at this time."""
        part, potential = self.state.parts[MATTER], self._gravity.on_matter
        return self.model.matter.synchronised(part, potential, self.state.a)

    def momenta(self, rows: Blocks) -> Blocks:
        """For each chunk, the px, py and pz of these `rows` of `particles`."""
        part, potential = self.state.parts[MATTER], self._gravity.on_matter
        return self.model.matter.synchronised_rows(part, potential, self.state.a, rows)

    @property
    def neutrino_contrast(self) -> Modes | None:
        """As gravity has it in any step. It costs less than all of `neutrinos`."""
        return self.model.neutrino_contrast(self._gravity)

    @cached_property
    def neutrinos(self) -> View | None:
        """All massive species as one, with the velocity in km/s."""
        methods, parts = self.model.neutrinos.items(), self.state.parts
        views = [method.view(parts[name], self._gravity.moment(name)) for name, method in methods]
        views = [method.view_among(views, self.state.a) for _, method in methods]
        return _combined(views, _neutrino_shares(self.model, self.state.a)) if views else None

    def grids(self) -> dict[str, Grids]:
        """Of `matter`, and of any `neutrinos`."""
        matter, particles = self.model.matter, self.state.parts[MATTER].fields["particles"]
        density = matter.mesh.density(particles, matter.per_side**3)
        delta = map_chunks("deposit", _contrast, density).array(matter.mesh.n)
        found = {MATTER: Grids(delta)}
        if view := self.neutrinos:
            found["neutrinos"] = Grids(to_grids(view.contrast)[0], view.velocity)
        return found

    def shell_sums(self, n: int, held: Callable[[Modes], Modes]) -> Blocks:
        """Each chunk's share of `power_spectra`, with cold matter on an n³ mesh.

        `held` computes a field now, so that what it takes to make is gone before the next.
        """
        neutrinos: Sequence[Modes] = ()
        if view := self.neutrinos:
            neutrinos = view.subsamples or [held(view.contrast)]
        contrast = held(self.model.matter.measured(self.state.parts[MATTER], n))
        sums = [spectra.cross_power(contrast, contrast)]
        if neutrinos:
            sums.append(
                spectra.cross_power(contrast, reduce(add, neutrinos) * (1 / len(neutrinos)))
            )
            sums += [
                spectra.cross_power(neutrinos[a], neutrinos[b])
                for a, b in subsamples.pairs(len(neutrinos))
            ]
        return map_chunks("spectrum", pack, *sums)

    def power_spectra(self, n: int, chunks: list[Any]) -> dict[str, np.ndarray]:
        """All spectra, in (Mpc/h)³, on the shells of an n³ grid; NaN where a field ends."""
        model, a = self.model, self.state.a
        setting, linear = model.setting, model.setting.linear
        omega = model.densities(a)
        f_cb = omega[MATTER] / sum(omega.values())
        cold, shares = linear.delta_cb(a), _neutrino_shares(model, a)
        delta_nu: Any = sum(share * linear.delta_nu(a, index) for index, share in enumerate(shares))
        transfers = {
            "P_cb_linear": cold,
            "P_nu_linear": delta_nu if shares else np.full_like(cold, np.nan),
            "P_total_linear": f_cb * cold + (1 - f_cb) * delta_nu,
        }
        result = setting.linear_power(n, transfers)

        measured = np.full((max(len(chunks[0]), 3), len(result["k"])), np.nan)
        for row, parts in zip(measured, zip(*chunks, strict=True), strict=False):
            total = np.sum(parts, axis=0)
            row[: len(total)] = total / result["modes"][: len(total)]
        unknown = np.full_like(measured[:2], np.nan)
        found = (
            subsamples.power_of_subsamples(measured[2:])
            if len(measured) > 3
            else (measured[2], *unknown)
        )
        names = "P_cb", "P_cb_nu", "P_nu", "P_nu_noise", "P_nu_scatter"
        result |= dict(zip(names, (*measured[:2], *found), strict=True))
        result["P_total"] = f_cb**2 * result["P_cb"]
        if shares:
            # Beyond their grid, the neutrinos follow cold matter by the linear ratio.
            beyond = np.arange(len(result["k"])) >= len(chunks[0][2])
            linear_share = result["P_total_linear"] / result["P_cb_linear"]
            added = (1 - f_cb) * (2 * f_cb * result["P_cb_nu"] + (1 - f_cb) * result["P_nu"])
            result["P_total"] = np.where(
                beyond, linear_share * result["P_cb"], result["P_total"] + added
            )
        return result


def _neutrino_shares(model: Model, a: float) -> list[float]:
    omega = [density for name, density in model.densities(a).items() if name != MATTER]
    return [each / sum(omega) for each in omega]


def _combined(views: list[View], shares: list[float]) -> View:
    """All species, weighted by their mean densities, with the velocity in km/s."""

    def mean(fields: Iterable[Modes]) -> Modes:
        return reduce(add, (field * share for field, share in zip(fields, shares, strict=True)))

    contrast = mean(view.contrast for view in views)
    if count := max(len(view.subsamples) for view in views):
        columns = zip(*(view.subsamples or (view.contrast,) * count for view in views), strict=True)
        return View(contrast, subsamples=tuple(map(mean, columns)))
    if not (velocities := [view.velocity for view in views if view.velocity]):
        return View(contrast)
    weights = [share * LIGHT_SPEED for share in shares]
    sums = (
        map_chunks(blocks_of(each[0]).label, _weighted, weights, *each)
        for each in zip(*velocities, strict=True)
    )
    return View(contrast, [each.array(contrast.n) for each in sums])


def _contrast(density: np.ndarray) -> np.ndarray:
    """`density` was made for this alone."""
    threads.by_cell(lambda cells: np.subtract(cells, 1, out=cells), delta := writable(density))
    return delta


def _weighted(weights: list[float], *arrays: np.ndarray) -> np.ndarray:
    """The velocities were made for this alone."""

    def add_up(total: np.ndarray, *others: np.ndarray) -> None:
        total *= weights[0]
        for weight, other in zip(weights[1:], others, strict=True):
            total += weight * other

    threads.by_cell(add_up, whole := writable(arrays[0]), *arrays[1:])
    return whole

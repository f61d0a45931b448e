"""What is measured at an output: spectra, grids and particles, all at one time."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add
from typing import Any

import dask.array as da
import dask.dataframe as dd
import numpy as np

from dasknu.parallel.chunks.blocks import Blocks, blocks_of, map_chunks, pack
from dasknu.parallel.fourier.modes import Modes, to_grids
from dasknu.parallel.kernels.buffers import writable
from dasknu.physics.fields import spectra
from dasknu.physics.model import Gravity, Model
from dasknu.physics.neutrinos.method import View
from dasknu.physics.state import MATTER, State
from dasknu.physics.units import LIGHT_SPEED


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

    @cached_property
    def neutrinos(self) -> View | None:
        """All massive species as one, with the velocity in km/s."""
        methods, parts = self.model.neutrinos.items(), self.state.parts
        views = [method.view(parts[name], self._gravity.moment(name)) for name, method in methods]
        return _combined(views, _neutrino_shares(self.model, self.state.a)) if views else None

    def grids(self) -> dict[str, tuple[da.Array, list[da.Array] | None]]:
        """The density contrast of `matter` and `neutrinos`, each with its velocity if known."""
        matter, particles = self.model.matter, self.state.parts[MATTER].fields["particles"]
        density = matter.mesh.density(particles, matter.per_side**3)
        delta = map_chunks("deposit", np.subtract, density, 1).array(matter.mesh.n)
        if hot := self.neutrinos:
            return {MATTER: (delta, None), "neutrinos": (to_grids(hot.contrast)[0], hot.velocity)}
        return {MATTER: (delta, None)}

    def shell_sums(self, n: int, held: Callable[[Modes], Modes]) -> Blocks:
        """Each chunk's share of `power_spectra`, with cold matter on an n³ mesh.

        `held` computes a field now, so that what it takes to make is gone before the next.
        """
        if (hot := self.neutrinos) and not hot.halves:
            hot = View(held(hot.contrast))
        contrast = held(self.model.matter.measured(self.state.parts[MATTER], n))
        sums = [spectra.cross_power(contrast, contrast)]
        if hot:
            sums.append(spectra.cross_power(*(hot.halves or (hot.contrast, hot.contrast))))
            sums.append(spectra.cross_power(contrast, hot.contrast))
            if hot.halves:
                noise = (hot.halves[0] + hot.halves[1] * -1.0) * 0.5
                sums.append(spectra.cross_power(noise, noise))
        return map_chunks("spectrum", pack, *sums)

    def power_spectra(self, n: int, chunks: list[Any]) -> dict[str, np.ndarray]:
        """All spectra, in (Mpc/h)³, on the shells of an n³ grid; NaN where a field ends."""
        model, a = self.model, self.state.a
        setting, linear = model.setting, model.setting.linear
        omega = model.densities(a)
        f_cb = omega[MATTER] / sum(omega.values())
        cold, shares = linear.delta_cb(a), _neutrino_shares(model, a)
        hot: Any = sum(share * linear.delta_nu(a, index) for index, share in enumerate(shares))
        transfers = {
            "P_cb_linear": cold,
            "P_nu_linear": hot if shares else np.full_like(cold, np.nan),
            "P_total_linear": f_cb * cold + (1 - f_cb) * hot,
        }
        result = setting.linear_power(n, transfers)

        names = "P_cb", "P_nu", "P_cb_nu", "P_nu_noise"
        result |= {name: np.full(len(result["k"]), np.nan) for name in names}
        for name, parts in zip(names, zip(*chunks, strict=True), strict=False):
            total = np.sum(parts, axis=0)
            result[name][: len(total)] = total / result["modes"][: len(total)]
        result["P_total"] = f_cb**2 * result["P_cb"]
        if shares:
            result["P_total"] += (1 - f_cb) * (
                2 * f_cb * result["P_cb_nu"] + (1 - f_cb) * result["P_nu"]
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
    if any(view.halves for view in views):
        first, second = zip(*(view.halves or (view.contrast,) * 2 for view in views), strict=True)
        return View(contrast, halves=(mean(first), mean(second)))
    if not (velocities := [view.velocity for view in views if view.velocity]):
        return View(contrast)
    weights = [share * LIGHT_SPEED for share in shares]
    sums = (
        map_chunks(blocks_of(each[0]).label, _weighted, weights, *each)
        for each in zip(*velocities, strict=True)
    )
    return View(contrast, [each.array(contrast.n) for each in sums])


def _weighted(weights: list[float], *arrays: np.ndarray) -> np.ndarray:
    """The velocities were made for this alone."""
    total = writable(arrays[0])
    total *= weights[0]
    for weight, array in zip(weights[1:], arrays[1:], strict=True):
        total += weight * array
    return total

"""The modes that CLASS has solved so far, cached as they come so that a stop loses few."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dasknu.physics.linear import cache
from dasknu.physics.linear.boltzmann.invoke import Arrays
from dasknu.physics.linear.boltzmann.parameters import Parameters

Columns = NDArray[np.intp]
"""Indices into a set's `k`."""


@dataclass(frozen=True)
class ModeSet:
    """Ascending wavenumbers `k` (1/Mpc) to solve with the same `parameters`.

    The moments of the first `species` neutrinos are wanted. `size` counts the neutrinos' equations.
    """

    parameters: Parameters
    k: NDArray[np.float64]
    species: int
    size: int


class Solved:
    """A set's `fields` over (`ln_a`, k), beginning with what the cache holds."""

    def __init__(self, modes: ModeSet, ln_a: NDArray[np.float64]) -> None:
        self.modes = modes
        self.fields: Arrays = {}
        self.is_done = np.zeros(len(modes.k), bool)
        self._shape = len(ln_a), len(modes.k)
        inputs = [modes.parameters, modes.k.tolist(), modes.species, ln_a.tolist()]
        self._stem = cache.entry_name("modes", inputs).removesuffix(".npz")
        for name in cache.names(self._stem):
            if (arrays := cache.load(name)) is not None:
                self._fill(arrays.pop("columns").astype(np.intp), arrays)

    def _fill(self, columns: Columns, arrays: Arrays) -> None:
        for name, values in arrays.items():
            self.fields.setdefault(name, np.empty(self._shape))[:, columns] = values
        self.is_done[columns] = True

    def add(self, columns: Columns, arrays: Arrays) -> None:
        """Take in the answer to one call, and cache it."""
        self._fill(columns, arrays)
        name = f"{self._stem}-{columns[0]}-{len(columns)}.npz"
        cache.store(name, arrays | {"columns": columns.astype(float)})

    def forget(self) -> None:
        """Delete the pieces from the cache."""
        cache.remove(self._stem)

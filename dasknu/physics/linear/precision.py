"""How finely CLASS resolves the massive neutrinos."""

import math
from dataclasses import dataclass

from dasknu.errors import InputError

_HIERARCHY_K, _HIERARCHY_MASS, _LEAST_HIERARCHY_K = 0.4, 0.1, 0.1
"""The default `k_hierarchy` (h/Mpc) for a species of this mass (eV), and the least for any.
`scripts/validation/accuracy/linear_precision.py` measures the error of the tables."""


@dataclass(frozen=True)
class Precision:
    """The neutrinos' Boltzmann hierarchy: `momentum_bins` up to `q_max` (in units of their
    temperature), and multipoles up to `l_max`.

    The hierarchy is solved up to the wavenumber `k_hierarchy` (h/Mpc; None chooses it from the
    mass, infinity means every mode), and the free-streaming integral takes over above it.
    `timeout` is the seconds that one batch of modes may take; None allows a hundred times the
    expected time. `is_smooth` is false for the tables of formats 1 and 2, which jump between
    neighbouring cosmologies.
    """

    momentum_bins: int = 36
    l_max: int = 50
    q_max: float = 18.0
    timeout: float | None = None
    k_hierarchy: float | None = None
    is_smooth: bool = True

    def __post_init__(self) -> None:
        for name, least in (("momentum_bins", 5), ("l_max", 4), ("q_max", 5)):
            if not least <= getattr(self, name) < math.inf:
                raise InputError(f"{name} must be at least {least}, not {getattr(self, name)}.")
        if self.timeout is not None and not self.timeout > 0:
            raise InputError(f"timeout must be positive, not {self.timeout}.")
        if self.k_hierarchy is not None and not self.k_hierarchy >= _LEAST_HIERARCHY_K:
            raise InputError(
                f"k_hierarchy must be at least {_LEAST_HIERARCHY_K} h/Mpc, not {self.k_hierarchy}."
            )

    def hierarchy_limit(self, mass: float) -> float:
        """The wavenumber (h/Mpc) above which a species of `mass` (eV) leaves the hierarchy.

        A lighter species streams further, so its hierarchy grows noisy at a lower wavenumber, and
        it also forgets its initial state at a lower one, as the integral assumes.
        """
        if self.k_hierarchy is not None:
            return self.k_hierarchy
        return max(_HIERARCHY_K * math.sqrt(mass / _HIERARCHY_MASS), _LEAST_HIERARCHY_K)

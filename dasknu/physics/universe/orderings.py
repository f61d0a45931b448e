"""The masses of the three neutrinos, from their sum and the measured splittings."""

from decimal import Decimal
from math import sqrt

_SOLAR, _NORMAL, _INVERTED = 7.49e-5, 2.513e-3, 2.484e-3
"""Δm²₂₁, Δm²₃₁ of the normal ordering and −Δm²₃₂ of the inverted one, in eV². They are the best
fit of NuFIT 6.0 with atmospheric data (Esteban et al., arXiv:2410.05380)."""

SPLITTINGS = {
    "degenerate": (0.0, 0.0, 0.0),
    "normal": (0.0, _SOLAR, _NORMAL),
    "inverted": (0.0, _INVERTED - _SOLAR, _INVERTED),
}
"""Each neutrino's m² less that of the lightest, in eV²."""

_BISECTIONS = 60
"""Enough for the last digit of a float."""


def least_sum(ordering: str) -> float:
    """In eV: that with a massless lightest neutrino."""
    return sum(map(sqrt, SPLITTINGS[ordering]))


def three_masses(total: float, ordering: str) -> tuple[float, ...]:
    """In eV, lightest first, for a `total` (eV) of at least `least_sum`."""
    if ordering == "degenerate":
        # In decimals, so that 0.3 eV gives the same universe as three masses of 0.1 eV.
        return (float(Decimal(repr(total)) / 3),) * 3

    def masses(lightest: float) -> tuple[float, ...]:
        return tuple(sqrt(lightest**2 + each) for each in SPLITTINGS[ordering])

    low, high = 0.0, total / 3
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if sum(masses(middle)) < total else (low, middle)
    return masses(low)

"""Helium's share of the baryons' mass, where CLASS's table of nucleosynthesis ends."""

from math import log

# The table's range in ω_b and in N_eff.
_BARYONS, _NUMBERS = (0.0073, 0.03287), (0.046, 6.046)

_USUAL_BARYONS, _USUAL_NUMBER, _USUAL_HELIUM = 0.0224, 3.046, 0.2453
"""The ω_b and N_eff about which the table is fitted, and YHe there."""

_PER_LN_BARYONS, _PER_NUMBER, _PER_SQUARE = 0.0103, 0.014, 0.00105
"""The fit's rise with ln ω_b and with the extra N_eff, and its fall with the square of that."""


def beyond_table(omega_b: float, N_eff: float) -> float | None:
    """YHe at the nearest edge of the table, or None within it.

    The fit holds to 0.002 over the whole table, so linear theory has no step at its edge.
    """
    baryons = min(max(omega_b, _BARYONS[0]), _BARYONS[1])
    number = min(max(N_eff, _NUMBERS[0]), _NUMBERS[1])
    if (baryons, number) == (omega_b, N_eff):
        return None
    extra = number - _USUAL_NUMBER
    helium = _USUAL_HELIUM + _PER_LN_BARYONS * log(baryons / _USUAL_BARYONS)
    return round(helium + _PER_NUMBER * extra - _PER_SQUARE * extra**2, 4)

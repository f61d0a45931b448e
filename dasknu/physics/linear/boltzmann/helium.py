"""Helium's share of the baryons' mass, where CLASS's table of nucleosynthesis ends."""

from math import log

# The table's range in ω_b and in N_eff.
_BARYONS, _NUMBERS = (0.0073, 0.03287), (0.046, 6.046)


def beyond_table(omega_b: float, N_eff: float) -> float | None:
    """YHe at the nearest edge of the table, or None within it.

    The fit holds to 0.002 over the whole table, so linear theory has no step at its edge.
    """
    baryons = min(max(omega_b, _BARYONS[0]), _BARYONS[1])
    number = min(max(N_eff, _NUMBERS[0]), _NUMBERS[1])
    if (baryons, number) == (omega_b, N_eff):
        return None
    extra = number - 3.046
    return round(0.2453 + 0.0103 * log(baryons / 0.0224) + 0.014 * extra - 0.00105 * extra**2, 4)

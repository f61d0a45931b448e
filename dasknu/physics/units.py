"""Units. Lengths and conformal time are in Mpc/h, wavenumbers in h/Mpc, and c = 1."""

LIGHT_SPEED = 299_792.458
"""km/s."""

CRITICAL_DENSITY = 2.77536627e11
"""Today's, in (M☉/h) / (Mpc/h)³."""

POTENTIAL_PER_CURVATURE = 3 / 5
"""Φ over ζ outside the horizon in the matter era, with both positive in overdensities."""

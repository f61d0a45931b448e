"""The early force of `gravity.sheet: false`, with which runs begun in format 2 resume.

A matched mesh gives it until the lattice has melted. That is late enough to overshoot, which two
fitted dampings hold back.
"""

from dasknu.physics.gravity.lattice import SWITCH_SIGMA, EarlyForce, Lattice, Scheme

_MELTED = 1.0
"""The linear rms of δ, up to the particles' Nyquist frequency, at which the spikes are gone."""

_STIRRING = 0.06
"""The shorter waves that a lattice lacks would stir the flow, and slow its collapse as a pressure
does. The matched force is weakened by exp(−this × σ² × (k × spacing)²) in their stead."""

_OVERSHOOT = 0.015
"""The damping of an optimal influence function on a mesh that is coarser than the particles. It
undoes the window right up to its Nyquist frequency, where it would add power."""


def damped_mesh(lattice: Lattice, matched: Scheme, scheme: Scheme, has_pairs: bool) -> EarlyForce:
    """The force of `matched`, where it stands in for `scheme`."""
    stirring = _STIRRING * (lattice.sigma(1.0) * matched.n / lattice.per_side) ** 2
    damping = 0.0 if matched.is_plain else stirring
    overshoots = scheme.optimal and damping and not has_pairs and scheme.n < lattice.per_side
    a_end = lattice.time_of(_MELTED * (lattice.switch_sigma / SWITCH_SIGMA))
    return EarlyForce(matched, a_end, None, damping, _OVERSHOOT if overshoots else 0.0)

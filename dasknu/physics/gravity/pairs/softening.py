"""How the pull of a particle is softened at the length ε."""

from typing import Any, NamedTuple

from dasknu.parallel.kernels.jit import inline

SPLINE_REACH = 2.8
"""In units of ε. A spline of this radius has the central potential of a Plummer sphere."""


class Softening(NamedTuple):
    length: float
    """ε."""
    is_spline: bool
    """A cubic spline, which is Newtonian beyond its radius, or else a Plummer sphere."""

    def over(self, unit: float) -> "Softening":
        """The same, in lengths of `unit`."""
        return self._replace(length=self.length / unit)

    @property
    def terms(self) -> tuple[float, float]:
        """What a kernel adds to r², and the spline's radius, which is 0 for Plummer's."""
        if self.is_spline:
            # Just enough to keep a particle's pull on itself finite.
            return max(1e-4 * self.length, 1e-12) ** 2, SPLINE_REACH * self.length
        return self.length**2, 0.0


@inline
def spline_mass(u: Any, beyond: Any) -> Any:
    """The share of the spline's mass within u ≤ 1 of its radius; `beyond` is max(u − 1/2, 0)."""
    square, outer = u * u, beyond * beyond
    core = square * u * (32 / 3 + square * (32 * u - 192 / 5))
    return core - outer * outer * (16 + beyond * (256 / 5 + 128 / 3 * beyond))

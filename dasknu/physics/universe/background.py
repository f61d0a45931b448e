"""The homogeneous universe: expansion, conformal time, growth and the neutrinos' mean state.

Lengths and conformal time are in Mpc/h, with c = 1. Everything is float64. Each function of the
scale factor takes a scalar and returns a float, or takes an array and returns one of its shape.
"""

import math
from bisect import bisect_right
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.interpolate import CubicSpline

H0 = 1 / 2997.92458  # h/Mpc

# In the logarithm of the argument: how far past either end a table still answers.
_MARGIN = 0.02


class _Curve:
    """A positive function of a positive argument, as a cubic spline between their logarithms."""

    def __init__(self, x: ArrayLike, y: ArrayLike) -> None:
        spline = CubicSpline(np.log(x), np.log(y))
        self._knots: list[float] = spline.x.tolist()
        self._knot_array = spline.x
        self._coefficients = np.ascontiguousarray(spline.c.T)
        self._low = math.exp(self._knots[0] - _MARGIN)
        self._high = math.exp(self._knots[-1] + _MARGIN)

    def _piece(self, x: Any) -> tuple[Any, Any]:
        """The offset from the knot below `x`, and the cubic's coefficients, highest first."""
        last = len(self._knots) - 2
        if isinstance(x, float | int):
            if self._low <= x <= self._high:
                ln_x = math.log(x)
                i = min(max(bisect_right(self._knots, ln_x) - 1, 0), last)
                return ln_x - self._knots[i], self._coefficients[i].tolist()
        else:
            x = np.asarray(x, dtype=np.float64)
            if ((self._low <= x) & (x <= self._high)).all():
                knots, logs = self._knot_array, np.log(x)
                index = knots[1:-1].searchsorted(logs, side="right")
                return logs - knots[index], self._coefficients.T[:, index]
        raise ValueError(f"{x} is outside the background's {self._low:.3g} to {self._high:.3g}")

    def __call__(self, x: Any) -> Any:
        t, (c3, c2, c1, c0) = self._piece(x)
        ln_y = ((c3 * t + c2) * t + c1) * t + c0
        return math.exp(ln_y) if isinstance(ln_y, float) else np.exp(ln_y)

    def slope(self, x: Any) -> Any:
        """dln y/dln x."""
        t, (c3, c2, c1, _) = self._piece(x)
        return (3 * c3 * t + 2 * c2) * t + c1


class NeutrinoBackground:
    """`count` neutrinos of one `mass` (eV), with their `Omega` and `temperature` (eV) today.

    `w` and `r` are tables over the ascending scale factors `a`. `equivalent_mass` (eV) is that of
    active neutrinos that are as fast.
    """

    def __init__(
        self,
        mass: float,
        count: float,
        Omega: float,
        temperature: float,
        a: ArrayLike,
        w: ArrayLike,
        r: ArrayLike,
        equivalent_mass: float | None = None,
    ) -> None:
        self.mass, self.count = float(mass), float(count)
        self.equivalent_mass = equivalent_mass or self.mass
        self.Omega, self.temperature = float(Omega), float(temperature)
        self._w, self._r = _Curve(a, w), _Curve(a, r)

    def w(self, a: Any) -> Any:
        """The equation of state, P̄/ρ̄."""
        return self._w(a)

    def r(self, a: Any) -> Any:
        """a³ρ̄(a)/ρ̄(1)."""
        return self._r(a)

    def adiabatic_sound_speed_squared(self, a: Any) -> Any:
        """dP̄/dρ̄."""
        w = self._w(a)
        return w * (1 - self._w.slope(a) / (3 * (1 + w)))


class Background:
    """The expansion history `hubble` (aH in h/Mpc) over ascending `a`, and what follows from it.

    The table must end at a = 1, and begin where there is only radiation and cold matter. Fifty
    points for each e-fold give growth and conformal time to 1e-8.
    """

    def __init__(
        self,
        a: ArrayLike,
        hubble: ArrayLike,
        Omega_b: float,
        Omega_cdm: float,
        Omega_radiation: float = 0.0,
        species: Sequence[NeutrinoBackground] = (),
    ) -> None:
        self.species = tuple(species)
        self.Omega_b, self.Omega_cdm = float(Omega_b), float(Omega_cdm)
        self.Omega_cb = self.Omega_b + self.Omega_cdm
        self.Omega_nu = math.fsum(one.Omega for one in self.species)
        self.Omega_m = self.Omega_cb + self.Omega_nu
        self.Omega_radiation = float(Omega_radiation)
        self.Omega_dark_energy = 1 - self.Omega_m - self.Omega_radiation

        a = np.asarray(a, dtype=np.float64)
        self._hubble = _Curve(a, hubble)
        tau, growth, rate = self._integrate(a)
        self._tau, self._a_of_tau = _Curve(a, tau), _Curve(tau, a)
        self._growth, self._growth_rate = _Curve(a, growth / growth[-1]), _Curve(a, rate)

    def densities(self) -> dict[str, float]:
        """The budget today, over the critical density."""
        kinds = "b", "cdm", "nu", "m", "radiation", "dark_energy"
        return {f"Omega_{kind}": getattr(self, f"Omega_{kind}") for kind in kinds}

    def hubble(self, a: Any) -> Any:
        """The conformal Hubble rate aH, in h/Mpc."""
        return self._hubble(a)

    def hubble_ratio(self, a: Any) -> Any:
        """H(a)/H0."""
        return self._hubble(a) / (a * H0)

    def hubble_slope(self, a: Any) -> Any:
        """dln(aH)/dln a."""
        return self._hubble.slope(a)

    def tau(self, a: Any) -> Any:
        """Conformal time since the big bang, in Mpc/h."""
        return self._tau(a)

    def a_of_tau(self, tau: Any) -> Any:
        """The scale factor at conformal time `tau` (Mpc/h)."""
        return self._a_of_tau(tau)

    def growth(self, a: Any) -> Any:
        """The growing mode D of cold matter where neutrinos do not cluster; D(1) = 1."""
        return self._growth(a)

    def growth_rate(self, a: Any) -> Any:
        """dln D/dln a."""
        return self._growth_rate(a)

    def gauge_loss(self, a: Any) -> Any:
        """The share of the pull of ψ that a particle of speed v loses in N-body gauge, over v².

        The gauge's clocks follow matter's flow, which the growing mode ties to ψ. In the matter
        era radiation keeps a third, as in the Sachs-Wolfe effect.
        """
        return 2 / 3 * self.growth_rate(a) * a * self.hubble(a) ** 2 / (H0**2 * self.Omega_cb)

    def _integrate(self, a: NDArray[np.float64]) -> tuple[NDArray[np.float64], ...]:
        """τ, D and dln D/dln a, from (a D′)′ = (3/2) H0² Ω_cb D by fourth-order Runge-Kutta."""
        source = 1.5 * H0**2 * self.Omega_cb
        # With only radiation and cold matter, τ is analytic and D = 1 + (3/2) ρ_cb/ρ_radiation.
        hubble = self._hubble(float(a[0]))
        cold = min(H0**2 * self.Omega_cb / (a[0] * hubble**2), 1.0)
        tau = 2 / (hubble * (1 + math.sqrt(1 - cold)))
        growth, momentum = 1.0, float(a[0] * hubble * 1.5 * cold / (1 + 0.5 * cold))
        rows = [(tau, growth, momentum)]

        middle = np.sqrt(a[1:] * a[:-1])
        stages = np.stack([a[:-1], middle, a[1:]], axis=1)
        dtau = np.diff(np.log(a))[:, None] / self._hubble(stages)
        for (t0, t1, t2), (d0, d1, d2) in zip(dtau.tolist(), (dtau / stages).tolist(), strict=True):
            g1, m1 = d0 * momentum, source * t0 * growth
            g2, m2 = d1 * (momentum + m1 / 2), source * t1 * (growth + g1 / 2)
            g3, m3 = d1 * (momentum + m2 / 2), source * t1 * (growth + g2 / 2)
            g4, m4 = d2 * (momentum + m3), source * t2 * (growth + g3)
            tau += (t0 + 4 * t1 + t2) / 6
            growth += (g1 + 2 * g2 + 2 * g3 + g4) / 6
            momentum += (m1 + 2 * m2 + 2 * m3 + m4) / 6
            rows.append((tau, growth, momentum))
        taus, growths, momenta = np.array(rows).T
        return taus, growths, momenta / (a * self._hubble(a) * growths)

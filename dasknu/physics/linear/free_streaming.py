"""The neutrinos' response to a given potential, on scales where they have forgotten their start.

A truncated Boltzmann hierarchy on a momentum grid grows costly and noisy at high k. There, the
equation's solution along straight paths has neither fault. In Newtonian gauge, with φ = ψ, write
the perturbation of momentum q and speed v as δf = q (df₀/dq) F. Then

    F′ + ikμv F = −ψ′ + ikμ ψ/v,    so    F_l = δ_l0 ψ/v² − ∫ j_l(kχ) d[ψ (1 + 1/v²)],

where χ is the distance streamed since the time of integration. The first term is hydrostatic
balance, and the second the lag behind it. Left out are the ripples from horizon entry, which the
spread of speeds has mixed away.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline
from scipy.special import sici

from dasknu.physics.linear.sampling import MEMORY
from dasknu.physics.universe.background import Background, NeutrinoBackground

Array = NDArray[np.float64]

# E-folds before the present of each point of the past; the last moments count the most.
_LOOK_BACK = MEMORY * np.linspace(0, 1, 65) ** 2


def _momenta(
    count: int = 32, q_min: float = 0.0, q_max: float = 22.0
) -> tuple[Array, Array, Array]:
    """Momenta q/T, dense among the slow ones that cluster, with weights q² f₀ and q³ df₀/dq."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    u = (nodes + 1) / 2
    q = q_min + (q_max - q_min) * u**2
    f = 1 / (np.exp(q) + 1)
    measure = weights * (q_max - q_min) * u * q**2 * f
    return q, measure, -measure * q * (1 - f)


_Q, _MEAN, _PERTURBED = _momenta()


def hydrostatic_pressure_ratio(species: NeutrinoBackground, a: Array) -> Array:
    """δP/δρ as k → ∞: from w for a relativistic species to 0.6 w for a slow one."""
    energy = np.hypot(_Q, a[:, None] * species.mass / species.temperature)
    return (energy @ _PERTURBED) / (3 * (energy**3 / _Q**2) @ _PERTURBED)


def _bessel_means(x: Array) -> tuple[Array, Array, Array]:
    """The means of j₀, j₁ and j₂ between neighbours along the last axis of `x`."""
    integral = sici(x)[0]
    safe = np.maximum(x, 0.03)
    j1 = np.where(
        x < 0.03, x / 3 - x**3 / 30 + x**5 / 840, (np.sin(safe) / safe - np.cos(safe)) / safe
    )
    width = np.diff(x)
    lost = np.where(x < 0.03, x**2 / 6 - x**4 / 120, 1 - np.sin(safe) / safe)
    return (
        np.diff(integral) / width,
        np.diff(lost) / width,
        np.diff(integral - 3 * j1) / (2 * width),
    )


def multipole_weights(
    background: Background, species: NeutrinoBackground, past: Array, k: Array, momenta: Array
) -> Array:
    """What ψ at each scale factor of `past`, which runs backward, adds to F_0, F_1 and F_2 at the
    first: over (l, `k` in h/Mpc, `momenta` in units of the temperature, `past`)."""
    mass, q = species.mass / species.temperature, momenta[:, None]
    between = np.sqrt(past[1:] * past[:-1])
    steps = q / np.hypot(q, mass * between) / background.hubble(between)
    distance = np.pad(np.cumsum(steps * -np.diff(np.log(past)), axis=1), ((0, 0), (1, 0)))

    # The source is taken as linear in distance between points, which integrates exactly.
    source = 2 + (mass * past / q) ** 2
    weights = -np.diff(_bessel_means(k[:, None, None] * distance), prepend=0, append=0) * source
    weights[0, ..., 0] += source[:, 0] - 1
    return weights


class Tail(NamedTuple):
    """The neutrinos with momenta q/T above `q_min`."""

    q_min: float
    carried: float = 0.0
    """How far that edge moves with the flow: at 1, no neutrino crosses it."""

    def momenta(self) -> tuple[Array, Array]:
        """As the first and the last of `_momenta`."""
        q, _, perturbed = _momenta(8, self.q_min)
        edge = self.carried * self.q_min**3 / (np.exp(self.q_min) + 1)
        return np.append(q, self.q_min), np.append(perturbed, edge)


def _weights_at(
    background: Background,
    species: NeutrinoBackground,
    ln_a: float,
    k: Array,
    tail: Tail | None = None,
) -> Array:
    """What ψ at each point of the past adds to δ, δP/ρ̄ and σ: over (moment, k, past).

    With a `tail`, only its momenta count.
    """
    mass = species.mass / species.temperature
    momenta, perturbed = tail.momenta() if tail else (_Q, _PERTURBED)
    past = np.exp(ln_a - _LOOK_BACK)
    monopole, _, quadrupole = multipole_weights(background, species, past, k, momenta)

    energy = np.hypot(_Q, mass * past[0])
    pressure = _Q**2 / (3 * energy)
    density, enthalpy = energy @ _MEAN, (energy + pressure) @ _MEAN
    energy = np.hypot(momenta, mass * past[0])
    pressure = momenta**2 / (3 * energy)
    return np.array(
        [
            (perturbed * energy / density) @ monopole,
            (perturbed * pressure / density) @ monopole,
            (perturbed * 2 * pressure / enthalpy) @ quadrupole,
        ]
    )


def density_response(
    background: Background,
    species: NeutrinoBackground,
    a: float,
    k: Array,
    tail: Tail | None = None,
) -> tuple[Array, Array]:
    """Past scale factors, and what ψ at each adds to δ at `a`: over (`k` in h/Mpc, past)."""
    return a * np.exp(-_LOOK_BACK), _weights_at(background, species, np.log(a), k, tail)[0]


class Response:
    """The linear map from ψ's history to one species' moments, over (`ln_a`, `k` in h/Mpc)."""

    def __init__(
        self, background: Background, species: NeutrinoBackground, ln_a: Array, k: Array
    ) -> None:
        self._background, self._species, self._ln_a = background, species, ln_a
        self._weights = np.array([_weights_at(background, species, now, k) for now in ln_a])

    def __call__(self, potential: CubicSpline) -> Array:
        """δ, θ (h/Mpc), δP/ρ̄ and σ in N-body gauge, over (moment, ln a, k), for ψ(ln a)."""
        ln_a, a = self._ln_a, np.exp(self._ln_a)[:, None]
        history = potential(ln_a[:, None] - _LOOK_BACK)
        delta, pressure, stress = np.einsum("tmkp,tpk->mtk", self._weights, history)

        # The change of gauge is 3(1+w) ℋθ_total/k², and the momentum constraint gives θ_total.
        w = self._species.w(a)
        flow = (potential(ln_a) + potential(ln_a, 1)) / (1 - self._background.hubble_slope(a))
        delta = delta + 3 * (1 + w) * flow
        pressure = pressure + 3 * (1 + w) * flow * self._species.adiabatic_sound_speed_squared(a)

        # In N-body gauge the continuity equation has no metric term.
        change = CubicSpline(ln_a, delta)(ln_a, 1) + 3 * (pressure - w * delta)
        return np.array([delta, -self._background.hubble(a) * change / (1 + w), pressure, stress])

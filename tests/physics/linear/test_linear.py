"""The numbers of linear theory, against references that share no code with it."""

from dataclasses import replace

import classy
import numpy as np
import pytest
from scipy.integrate import cumulative_simpson, quad, simpson, solve_ivp
from scipy.special import zeta

from dasknu.physics.linear import compute_linear
from dasknu.physics.linear.guards import PRESSURE_RANGE, SOUND_RANGE, guarded_ratios
from dasknu.physics.universe.background import H0
from dasknu.physics.universe.cosmology import Cosmology

PAPER = Cosmology(h=0.7, Omega_b=0.05, Omega_m=0.3, A_s=2.3e-9, n_s=1.0, masses=(0.1,) * 3)
MIXED = Cosmology(
    h=0.67,
    Omega_b=0.049,
    Omega_cdm=0.27,
    sigma8=0.8,
    n_s=0.96,
    masses=(0, 0.009, 0.05),
    w0=-0.9,
    wa=-0.3,
    class_parameters=(("alpha_s", -0.02), ("k_pivot", 0.02), ("YHe", 0.3)),
)


@pytest.fixture(scope="module")
def paper():
    return compute_linear(PAPER, 0.005, 17.0, 0.02)


@pytest.fixture(scope="module")
def mixed():
    return compute_linear(MIXED, 0.005, 2.0, 0.005)


def at(linear, values, k):
    return np.interp(np.log(k), np.log(linear.k), values)


@pytest.mark.parametrize(
    ("a", "k", "w", "delta_cb", "ratio", "pressure", "stress"),
    [
        (0.02, 0.01, 0.0267, 34.14, 0.1839, 0.02685, -0.0104),
        (0.02, 0.1, 0.0267, 404.9, 0.00534, 0.01912, -0.0016),
        (0.1, 0.1, 0.001212, 1972, 0.0216, 8.92e-4, -1.48e-4),
        (1.0, 0.01, 1.219e-5, 1283, 0.6966, 1.711e-5, -1.17e-5),
        (1.0, 0.1, 1.219e-5, 14957, 0.1076, 1.105e-5, -3.86e-6),
        (1.0, 0.5, 1.219e-5, 34708, 0.00928, 8.62e-6, -1.17e-6),
    ],
)
def test_reference_values(paper, a, k, w, delta_cb, ratio, pressure, stress):
    k /= PAPER.h
    assert paper.background.species[0].w(a) == pytest.approx(w, rel=0.002)
    assert at(paper, paper.delta_cb(a), k) == pytest.approx(delta_cb, rel=0.003)
    assert at(paper, paper.delta_nu(a, 0) / paper.delta_cb(a), k) == pytest.approx(ratio, rel=0.015)
    assert at(paper, paper.pressure_ratio(a, 0), k) == pytest.approx(pressure, rel=0.015)
    assert at(paper, paper.stress_ratio(a, 0), k) == pytest.approx(stress, rel=0.1)


def test_linearised_fluid_equations_reproduce_the_tables(paper):
    background, (nu,) = paper.background, paper.background.species
    modes = np.searchsorted(paper.k, [0.01, 0.03, 0.1, 0.2, 0.3, 0.5, 1.0, 2.0])
    k = paper.k[modes]

    def change(ln_a, state):
        a = min(np.exp(ln_a), 1.0)
        cold, cold_theta, delta, current = state.reshape(4, -1)
        hubble, w, r = background.hubble(a), nu.w(a), nu.r(a)
        pressure, stress = paper.pressure_ratio(a, 0)[modes], paper.stress_ratio(a, 0)[modes]
        k2_psi = -1.5 * H0**2 / a * (background.Omega_cb * cold + nu.Omega * r * delta)
        rates = [
            -cold_theta,
            -hubble * cold_theta + k2_psi,
            -current / (a * r) + 3 * hubble * (w - pressure) * delta,
            a * r * (k**2 * (pressure - (1 + w) * stress) * delta + (1 + w) * k2_psi),
        ]
        return np.concatenate(rates) / hubble

    a = 0.02
    current = a * nu.r(a) * (1 + nu.w(a)) * paper.theta_nu(a, 0)
    start = np.array([paper.delta_cb(a), paper.theta_cb(a), paper.delta_nu(a, 0), current])
    solution = solve_ivp(change, (np.log(a), 0), start[:, modes].ravel(), rtol=1e-6, atol=1e-12)
    cold, cold_theta, delta, current = solution.y[:, -1].reshape(4, -1)
    np.testing.assert_allclose(cold, paper.delta_cb(1.0)[modes], rtol=4e-4)
    # The first mode still feels the radiation's perturbations, which these equations leave out.
    np.testing.assert_allclose(cold_theta[1:], paper.theta_cb(1.0)[modes[1:]], rtol=2e-4)
    np.testing.assert_allclose(delta, paper.delta_nu(1.0, 0)[modes], rtol=3e-3)
    slow = k < 0.25  # Above, sound waves from the start outweigh the tiny θ_ν.
    np.testing.assert_allclose(current[slow], paper.theta_nu(1.0, 0)[modes][slow], rtol=0.01)


def test_neutrinos_at_high_k_solve_gilberts_equation(paper):
    background, (nu,) = paper.background, paper.background.species
    a = np.exp(-3 * np.linspace(0, 1, 400) ** 3)
    elapsed = cumulative_simpson(1 / (a * background.hubble(a)), x=-np.log(a), initial=0)
    source = 1.5 * H0**2 * background.Omega_cb * a[:, None] * [paper.delta_cb(x) for x in a]

    def damping(x):
        """x times the Fourier transform of the Fermi-Dirac distribution."""
        return quad(lambda q: q / (np.exp(q) + 1), 0, 40, weight="sin", wvar=x)[0] / (1.5 * zeta(3))

    for i in np.searchsorted(paper.k, [6.0, 17.0]):
        rate = paper.k[i] * nu.temperature / nu.mass
        kernel = np.array([damping(rate * s) for s in elapsed]) / rate
        expected = simpson(source[:, i] * kernel, x=elapsed)
        assert paper.delta_nu(1.0, 0)[i] == pytest.approx(expected, rel=1e-3)


def test_cold_matter_follows_the_growth_factor_at_high_k(paper):
    background = paper.background
    for a in (0.02, 0.1, 0.5):
        growth = at(paper, paper.delta_cb(a) / paper.delta_cb(1.0), 4.0)
        rate = at(paper, -paper.theta_cb(a) / paper.delta_cb(a), 4.0) / background.hubble(a)
        assert growth == pytest.approx(background.growth(a), rel=1e-3)
        assert rate == pytest.approx(background.growth_rate(a), rel=1e-3)


def test_grid_is_fine_enough_for_linear_interpolation(paper):
    assert paper.k[0] <= 0.005 and paper.k[-1] >= 17.0
    for values in (paper.primordial, paper.delta_cb(0.02), paper.delta_nu(1.0, 0)):
        assert np.abs(np.diff(values, 2) / values[1:-1]).max() / 8 < 1e-4


@pytest.mark.slow
@pytest.mark.slow
def test_power_and_sigma8_match_a_direct_class_run(mixed):
    direct = classy.Class()
    direct.set(
        {"h": 0.67, "Omega_b": 0.049, "Omega_cdm": 0.27, "A_s": mixed.A_s, "n_s": 0.96}
        | {"N_ncdm": 2, "m_ncdm": "0.009,0.05", "N_ur": 3.044 - 2 * 1.0132}
        | {"Omega_Lambda": 0, "w0_fld": -0.9, "wa_fld": -0.3, **dict(MIXED.class_parameters)}
        | {"output": "mPk", "P_k_max_h/Mpc": 2.0, "z_max_pk": 50, "k_per_decade_for_pk": 20}
        | {"ncdm_fluid_approximation": 3, "tol_ncdm_synchronous": 1e-6, "l_max_ncdm": 40}
        | {"tol_ncdm_bg": 1e-8, "evolver": 0, "perturbations_integration_stepsize": 5}
    )
    direct.compute()
    assert mixed.sigma8 == 0.8
    assert direct.sigma8() == pytest.approx(0.8, rel=5e-4)

    background, h = mixed.background, MIXED.h
    inside = (mixed.k > 0.02) & (mixed.k < 1.5)
    for a in (0.1, 1.0):
        cold = mixed.delta_cb(a)
        weights = [one.Omega * one.r(a) for one in background.species]
        total = background.Omega_cb * cold
        total += sum(weight * mixed.delta_nu(a, s) for s, weight in enumerate(weights))
        total /= background.Omega_cb + sum(weights)
        for transfer, power in ((cold, direct.pk_cb_lin), (total, direct.pk_lin)):
            expected = [power(k * h, 1 / a - 1) * h**3 for k in mixed.k[inside]]
            ours = (mixed.primordial * transfer**2)[inside]
            np.testing.assert_allclose(ours, expected, rtol=1e-3)
    direct.struct_cleanup()


@pytest.mark.slow
def test_amplitude_and_sigma8_are_interchangeable(mixed):
    other = compute_linear(replace(MIXED, sigma8=None, A_s=4 * mixed.A_s), 0.005, 2.0, 0.005)
    assert other.sigma8 == pytest.approx(1.6)
    np.testing.assert_allclose(other.primordial, 4 * mixed.primordial)


@pytest.mark.slow
def test_light_species_keep_a_stable_sound_speed(mixed):
    for s, species in enumerate(mixed.background.species):
        for a in np.geomspace(0.005, 1, 60):
            w, pressure = species.w(a), mixed.pressure_ratio(a, s)
            sound = pressure - (1 + w) * mixed.stress_ratio(a, s)
            for values, (low, high) in ((pressure, PRESSURE_RANGE), (sound, SOUND_RANGE)):
                assert low - 1e-9 <= values.min() / w and values.max() / w <= high + 1e-9


def test_guard_is_continuous_through_a_pole_and_leaves_the_rest_alone():
    delta = np.linspace(-1, 1, 20001)
    pressure, stress = 0.2 * delta + 0.01, -0.02 * delta + 0.02
    ratios = guarded_ratios(delta, pressure, stress, w=0.2, hydrostatic=0.15)
    far = np.abs(delta) > 0.2
    for ratio, moment in zip(ratios, (pressure, stress), strict=True):
        assert np.abs(np.diff(ratio)).max() < 0.002
        np.testing.assert_allclose(ratio[far], moment[far] / delta[far], atol=1e-15)


def test_times_outside_the_table_are_refused(paper):
    for a in (1e-3, 1.1):
        with pytest.raises(ValueError, match="outside"):
            paper.delta_cb(a)

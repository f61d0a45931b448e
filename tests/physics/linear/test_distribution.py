"""Linear theory by momentum, against CLASS's moments and against direct integrals."""

import numpy as np
import pytest
from scipy.integrate import quad, simpson
from scipy.special import spherical_jn

from dasknu.physics.linear import compute_linear
from dasknu.physics.linear.distribution import Distribution
from dasknu.physics.linear.split import Split
from dasknu.physics.universe.cosmology import Cosmology

PAPER = Cosmology(h=0.7, Omega_b=0.05, Omega_m=0.3, A_s=2.3e-9, n_s=1.0, masses=(0.1,) * 3)


@pytest.fixture(scope="module")
def linear():
    return compute_linear(PAPER, 0.005, 17.0, 0.02)


def fermi(q):
    return 1 / (np.exp(q) + 1)


def layers(function, cut):
    """∫ function(q) (−df₀/dq) dq, from `cut` up."""
    return quad(lambda q: function(q) * fermi(q) * (1 - fermi(q)), cut, 40)[0]


@pytest.mark.parametrize("a", [0.05, 0.3, 1.0])
def test_pressure_and_stress_are_class_s_though_only_density_and_velocity_are_fixed(linear, a):
    ours = Distribution(linear, 0, a).moments() * linear.delta_cb(a)
    theirs, inside = linear.moments(a, 0), (linear.k > 0.02) & (linear.k < 1)
    np.testing.assert_allclose(ours[:2], theirs[:2], rtol=1e-6)
    np.testing.assert_allclose(ours[2, inside], theirs[2, inside], rtol=0.01)
    np.testing.assert_allclose(ours[3, inside], theirs[3, inside], rtol=0.03)


@pytest.mark.parametrize("cut", [0.5, 2.0, 4.0])
def test_the_two_populations_have_their_analytic_shares(linear, cut):
    split, a = Split(linear, 0, cut, 0.1), 0.8
    number = layers(lambda q: q**3, cut) / layers(lambda q: q**3, 0)
    assert split.fast_share(a) == pytest.approx(number, rel=1e-3)
    gain = split.ratios(a)[0]
    # In hydrostatic balance, each layer responds in proportion to its momentum.
    assert 1 / (1 + gain[-1]) == pytest.approx(layers(lambda q: q, cut) / np.log(2), abs=0.006)
    # On the largest scales they move together, except that the fastest already lag a little.
    assert 1 < gain[0] / (1 / number - 1) < 1.2
    both = split.fast.delta_nu(a, 0) * split.fast_share(a) * (1 + gain)
    np.testing.assert_allclose(both, linear.delta_nu(a, 0), rtol=1e-6)
    mean = split.fast.background.species[0]
    squares = 0.6 * layers(lambda q: q**5, cut) / layers(lambda q: q**3, cut)
    assert mean.w(a) == pytest.approx(squares / 3 * (mean.temperature / mean.mass / a) ** 2, 2e-3)
    assert linear.background.species[0].w(a) < mean.w(a)


@pytest.mark.parametrize("cut", [1.0, 2.5, 4.0])
def test_the_polytrope_fills_a_well_as_liouville_s_theorem_does(linear, cut):
    index, escape = Split(linear, 0, cut, 0.1).index, 0.7 * cut
    total = layers(lambda q: q**3, cut)
    first = 1.5 * escape**2 * layers(lambda q: q, cut) / total
    exact = layers(lambda q: (q**2 + escape**2) ** 1.5, cut) / total
    found = (1 + (index - 1) * first) ** (1 / (index - 1))
    assert found - 1 - first == pytest.approx(exact - 1 - first, rel=0.06)


def test_the_delay_is_that_of_free_streaming_in_a_slowly_growing_potential(linear):
    cut, mean = 1.5, linear.background.species[0]
    split, speed = Split(linear, 0, cut, 0.1), mean.temperature / mean.mass
    rate, x = 0.02, np.linspace(1e-6, 600, 200_001)

    def response(q):
        """To a source that grows as exp(rate × k × speed × τ), over that to a steady one."""
        return simpson(spherical_jn(1, x) * np.exp(-rate * x / q), x=x)

    q = np.linspace(cut, 14, 41)
    weights = q * fermi(q) * (1 - fermi(q))
    lost = 1 - simpson(weights * [response(each) for each in q], x=q) / simpson(weights, x=q)
    assert split.delay(1.0)[-1] * rate * linear.k[-1] * speed == pytest.approx(lost, rel=0.06)

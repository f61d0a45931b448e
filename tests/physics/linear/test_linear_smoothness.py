"""Linear theory's derivative by the neutrino mass."""

import numpy as np
import pytest

from dasknu.physics.linear import compute_linear
from dasknu.physics.universe.cosmology import Cosmology

pytestmark = pytest.mark.slow

K = np.geomspace(0.04, 0.5, 200)


def ln_power(total):
    """Of total matter today at a fixed σ8, over `K`."""
    cosmology = Cosmology(0.7, 0.05, 1.0, (total / 3,) * 3, Omega_m=0.3, sigma8=0.81)
    linear = compute_linear(cosmology, K[0], K[-1], 0.02)
    matter = linear.background.Omega_cb * linear.delta_cb(1.0)
    matter += sum(one.Omega * linear.delta_nu(1.0, 0) for one in linear.background.species)
    return np.interp(np.log(K), np.log(linear.k), np.log(linear.primordial * matter**2))


def test_it_has_no_step_as_modes_pass_the_hierarchy_s_limit():
    slopes = np.diff([ln_power(total) for total in (0.05, 0.06, 0.07, 0.08)], axis=0) / 0.01
    np.testing.assert_allclose(slopes[1], (slopes[0] + slopes[2]) / 2, atol=0.001)
    # CAMB 2.0.5 gives these, with the settings of scripts/validation/accuracy/derivatives.py.
    at = [np.interp(0.084, K, slope) for slope in slopes[:2]]
    np.testing.assert_allclose(at, [0.0301, 0.0316], atol=0.0003)


def test_massless_neutrinos_are_the_limit_of_light_ones():
    # Ω_m counts the light ones' relativistic energy, whose 3e-5 is the difference that remains.
    np.testing.assert_allclose(ln_power(0.00031), ln_power(0), atol=2e-4)
    assert np.abs(np.diff(ln_power(0.00031) - ln_power(0), 2)).max() < 2e-6

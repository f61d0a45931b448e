"""The amplitudes and densities that the rest of a run builds on, against CLASS."""

import classy
import numpy as np
import pytest
from running import QUICKSTART

from dasknu.config import load_config
from dasknu.parallel.chunks.layout import Layout
from dasknu.physics.linear import compute_linear
from dasknu.plan import make_plan
from dasknu.running.build import build_model


@pytest.fixture(scope="module")
def plan():
    return make_plan(load_config(QUICKSTART, ["box_size=128", "matter.particles=16"]))


@pytest.fixture(scope="module")
def linear(plan):
    return compute_linear(*plan.linear)


def test_sigma8_is_class_s_for_total_matter(linear):
    """That of cold matter alone is 2% higher."""
    solver = classy.Class()
    solver.set({"h": 0.7, "Omega_b": 0.05, "Omega_m": 0.3, "A_s": 2.3e-9, "n_s": 1})
    solver.set({"N_ur": 0.00441, "N_ncdm": 1, "deg_ncdm": 3, "m_ncdm": 0.1, "output": "mPk"})
    solver.set({"k_per_decade_for_pk": 4, "k_per_decade_for_bao": 12})
    solver.compute()
    sigma8 = solver.sigma8()
    solver.struct_cleanup()
    assert linear.sigma8 == pytest.approx(sigma8, rel=0.005)


@pytest.mark.parametrize("a", [0.1, 0.5, 1.0])
def test_the_rough_spectrum_is_class_s_to_a_fifth(plan, linear, a):
    exact = linear.primordial * linear.delta_cb(a) ** 2
    np.testing.assert_allclose(plan.spectrum.power(linear.k, a), exact, rtol=0.2)


@pytest.mark.parametrize("a", [0.02, 0.1, 1.0])
def test_the_densities_that_pull_are_those_of_friedmann_s_equation(plan, linear, a):
    """At z = 49 the neutrinos' motion adds a thousandth to the total."""
    background, densities = linear.background, build_model(plan, linear, Layout()).densities(a)
    smooth = background.Omega_radiation / a**4 + background.Omega_dark_energy
    total = sum(densities.values()) / a**3 + smooth
    assert total == pytest.approx(background.hubble_ratio(a) ** 2, rel=1e-5)

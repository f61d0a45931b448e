"""Limber's integral and the trusted multipoles, against CLASS's Halofit spectrum."""

import classy
import numpy as np
import pytest
from running import QUICKSTART
from scipy.interpolate import RectBivariateSpline

from dasknu.config import load_config
from dasknu.physics.lightcone.limber import _binned, accuracy, limber
from dasknu.physics.lightcone.shells import Shells, distance
from dasknu.plan import make_plan


def plan_of(*settings):
    return make_plan(load_config(QUICKSTART, ["cosmology.sum_m_nu=0", *settings]))


def trusted_multipoles(trust, redshift, nside):
    shells = Shells(trust.spectrum.background, redshift, 1, nside)
    return accuracy(trust, shells, [redshift], [1.0]).trusted


@pytest.fixture(scope="module")
def halofit():
    """P(k, a) up to z = 1, continued by a power law above 10 h/Mpc."""
    solver = classy.Class()
    solver.set({"h": 0.7, "Omega_b": 0.05, "Omega_cdm": 0.25, "A_s": 2.3e-9, "n_s": 1})
    solver.set({"output": "mPk", "non_linear": "halofit", "P_k_max_h/Mpc": 10, "z_max_pk": 1})
    solver.set({"k_per_decade_for_pk": 4, "k_per_decade_for_bao": 8})
    solver.compute()
    power, k, z = solver.get_pk_and_k_and_z(nonlinear=True)
    solver.struct_cleanup()
    spline = RectBivariateSpline(np.log(k / 0.7), 1 / (1 + z), np.log(power * 0.7**3))
    return lambda k, a: np.exp(spline.ev(np.log(k), a)) * np.minimum(10 / k, 1) ** 2


@pytest.mark.parametrize(
    ("box", "particles", "gravity"), [(256, 512, "pm"), (256, 256, "p3m"), (1024, 256, "p3m")]
)
def test_trusted_multipoles_come_from_the_scales_that_a_run_holds(halofit, box, particles, gravity):
    plan = plan_of(f"box_size={box}", f"matter.particles={particles}", f"gravity.method={gravity}")
    first, last = trusted_multipoles(plan.trust, 1.0, 8192)
    ell, times = np.array([first / 2, first, last, 3 * last]), np.linspace(0.5, 1, 4)
    k_trusted = [plan.trust.k_cb(a) for a in times.tolist()]

    def share(power):
        ours, whole = (limber(plan.background, 1.0, ell, each) for each in (power, halofit))
        return ours / whole

    too_long = share(lambda k, a: halofit(k, a) * (k < 2 * np.pi / box))
    assert too_long[1] < 0.05 < too_long[0]
    # A lattice has no shot noise below its Nyquist frequency.
    noise = share(lambda k, a: (box / particles) ** 3 * (k > np.pi * particles / box))
    assert noise[2] < 0.05
    # Scales beyond k_trusted give the lesser part of the last, and most of thrice that ℓ.
    too_short = share(lambda k, a: halofit(k, a) * (k > np.interp(a, times, k_trusted)))
    assert too_short[2] < 0.5 < too_short[3]
    assert trusted_multipoles(plan.trust, 1.0, 128) == (first, 128)


def test_the_small_run_stores_that_no_multipole_holds(lit, halofit):
    """Its box misses long waves up to an ℓ at which its lattice already misses short ones."""
    sky, background = lit["lightcone"].sel(source_redshift=0.5), plan_of().background
    ell = np.arange(2, 33)

    def held(k, a):
        return halofit(k, a) * (2 * np.pi / 128 < k) * (k < np.pi / 8)

    ours, whole = (limber(background, 0.5, ell, each) for each in (held, halofit))
    assert (ours / whole).max() < 0.95
    assert sky.ell_trusted_max < sky.ell_trusted_min


def test_neutrinos_lens_as_the_cold_matter_that_they_replace():
    """For one spectrum of total matter, since by z = 1 they are as good as at rest."""
    massive, ell = make_plan(load_config(QUICKSTART, [])), np.array([10, 1000])
    ours, cold = (limber(p.background, 1.0, ell, lambda k, a: a / k) for p in (massive, plan_of()))
    np.testing.assert_allclose(ours, cold, rtol=1e-3)


def test_the_share_of_a_shallow_cone_in_deeper_sources_is_halofit_s(halofit):
    plan = plan_of("box_size=1024", "matter.particles=512")
    found = accuracy(plan.trust, Shells(plan.background, 0.4, 1, 256), [1.0], [1.0])
    ell = np.arange(found.trusted.first, found.trusted.last + 1)
    near, whole = (
        (2 * ell + 1)
        @ limber(plan.background, 1.0, ell, lambda k, a, a0=a0: halofit(k, a) * (a > a0))
        for a0 in (1 / 1.4, 0)
    )
    assert len(ell) > 30 and found.lens_share == pytest.approx(near / whole, rel=0.05)
    assert found.lens_share < 0.6


def test_one_wide_shell_has_the_error_of_its_weights():
    """κ weighs lenses as χ (1 − χ/χ_s), and a shell's δ as χ². White noise then has a C_ℓ of
    (1/6)² × 3 in place of 1/3."""
    plan = plan_of("box_size=1024", "matter.particles=512")
    shells = Shells(plan.background, 0.002, 1, 256)
    reach = distance(plan.background, 1 / 1.002)
    error = _binned(shells, [0.002], [1.0], reach, np.array([10.0]), lambda k, a: 1 + 0 * k)
    assert error[0] == pytest.approx(-0.75, abs=0.002)

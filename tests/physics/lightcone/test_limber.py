"""Limber's integral and the trusted multipoles, against CLASS's Halofit spectrum."""

from itertools import pairwise

import classy
import numpy as np
import pytest
from running import QUICKSTART
from scipy.interpolate import RectBivariateSpline

from dasknu.config import load_config
from dasknu.physics.lightcone.copies import shuffle_error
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


def test_the_shuffle_s_error_is_what_a_tiling_of_shifted_boxes_loses(halofit):
    """Gaussian fields in 512 Mpc/h, each shifted at random in 4³ cubes, against their own P."""
    rng, n, box, edges = np.random.default_rng(0), 32, 512, np.array([0.018, 0.03, 0.045, 0.07])

    def wavenumbers(cells, side):
        k = 2 * np.pi * np.fft.fftfreq(cells, side / cells)
        return np.sqrt(sum(np.ix_(k**2, k**2, k**2)))

    def power(k):
        return halofit(np.maximum(k, 1e-3), 0.7) * (k > 0)

    small, k, found = np.sqrt(power(wavenumbers(n, box))), wavenumbers(4 * n, 4 * box), 0
    for _ in range(4):
        modes = np.fft.fftn(rng.normal(size=(n, n, n)))
        field, tiled = np.fft.ifftn(modes / abs(modes) * small).real, np.empty((4, n) * 3)
        for x, y, z in np.ndindex(4, 4, 4):
            tiled[x, :, y, :, z] = np.roll(field, rng.integers(n, size=3), (0, 1, 2))
        found += abs(np.fft.fftn(tiled.reshape((4 * n,) * 3))) ** 2 / 4**3 / 4
    for low, high in pairwise(edges):
        band = k[is_in := (k >= low) & (k < high)]
        stated = shuffle_error(lambda q: power(q / box), band * box).mean()
        assert (found[is_in] / power(band)).mean() - 1 == pytest.approx(stated, abs=0.015)
        assert stated < -0.04


@pytest.mark.parametrize(("box", "first"), [(256, (80, 120)), (512, (45, 60)), (5000, (10, 10))])
def test_the_trusted_multipoles_leave_out_what_the_shuffle_spoils(box, first):
    """With sources at z = 1, runs in 512 Mpc/h are 8% low at ℓ = 30, and 5% at 50."""
    plan = plan_of(f"box_size={box}", "matter.particles=1024", "gravity.method=p3m")
    sources = plan.trust, Shells(plan.background, 1, 1, 256), [1.0], [1.0]
    plain, shuffled = (accuracy(*sources, is_shuffled=each).trusted for each in (False, True))
    assert first[0] <= shuffled.first <= first[1] and shuffled.last == plain.last

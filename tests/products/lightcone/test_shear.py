"""The shear, as healpy reads it and as geometry predicts it."""

import healpy
import numpy as np
import pytest

import dasknu
from dasknu.products.lightcone.harmonics import in_bands, shear_of


def spectra(kappa, gamma1, gamma2, top):
    """Of E over that which κ implies, of their correlation, and of B over E, in bands."""
    TT, EE, BB, TE, *_ = healpy.anafast([kappa, gamma1, gamma2], lmax=top)
    ell, edges = np.arange(top + 1.0), np.array([2, 5, top // 2, top + 1])
    factor = (ell + 2) * abs(ell - 1) / np.maximum(ell * (ell + 1), 1)
    TT, EE, BB, TE = (in_bands(each, edges) for each in (TT * factor, EE, BB, TE * factor**0.5))
    return EE / TT, TE / TT, BB / EE


def test_the_stored_shear_has_kappa_s_e_mode_and_no_b_mode(lit):
    for index in 0, 1:
        sky = lit["lightcone"].isel(source_redshift=index)
        power, cross, curl = spectra(*(sky[k].values for k in ("kappa", "gamma1", "gamma2")), 64)
        np.testing.assert_allclose([power, cross], 1, atol=0.01)
        assert curl.max() < 1e-3


@pytest.mark.parametrize("place", [(0.3, 1.0), (1.6, 4.0), (2.5, 5.9)])
def test_a_mass_is_ringed_by_tangential_shear_of_its_size(place):
    """Q > 0 is along the meridian, and U > 0 is along the sum of the directions of θ and φ."""
    angles = np.array(healpy.pix2ang(64, np.arange(12 * 64**2)))
    centre, unit = healpy.ang2vec(*place), healpy.ang2vec(*angles)
    (theta, phi), cosine = angles, unit @ centre
    kappa = np.exp((cosine - 1) / 0.025**2)
    mass = kappa.sum() * healpy.nside2pixarea(64)
    south = np.stack([np.cos(theta) * np.cos(phi), np.cos(theta) * np.sin(phi), -np.sin(theta)], 1)
    east = np.cross(unit, south)
    gamma1, gamma2 = shear_of(kappa)
    radial = (gamma1 + 1j * gamma2) * np.exp(-2j * np.arctan2(east @ centre, south @ centre))
    # The flat sky's M/(πθ²), as it is on a sphere.
    exact = mass / (4 * np.pi) * (1 + cosine) / (1 - cosine)
    ring = (cosine < np.cos(0.15)) & (cosine > np.cos(0.5))
    np.testing.assert_allclose(-radial[ring] / exact[ring], 1, atol=0.02)


def test_the_shear_of_one_pixel_does_not_ring():
    pixel, area = 20_000, healpy.nside2pixarea(64)
    unit = np.array(healpy.pix2vec(64, np.arange(12 * 64**2)))
    cosine, size = unit[:, pixel] @ unit, np.hypot(*shear_of(np.arange(12 * 64**2) == pixel))
    ring = (cosine < np.cos(0.2)) & (cosine > np.cos(0.3))
    exact = area / (4 * np.pi) * (1 + cosine[ring]) / (1 - cosine[ring])
    assert (size[ring] / exact - 1).std() < 0.15


def test_a_survey_s_shear_is_that_of_its_convergence(lit):
    stored = dasknu.shear(lit, 0.3, 1)
    np.testing.assert_allclose(stored.gamma1, lit["lightcone"].gamma1[0], atol=1e-8)
    arguments = lit, [0, 0.4, 2], [0, 1, 0]
    kappa, found = (
        dasknu.convergence(*arguments, partial=True),
        dasknu.shear(*arguments, partial=True),
    )
    power, cross, _ = spectra(kappa.values, found.gamma1.values, found.gamma2.values, 64)
    np.testing.assert_allclose([power, cross], 1, atol=0.01)
    assert found.attrs.items() < kappa.attrs.items() and found.attrs["lens_share"] < 1
    with pytest.raises(dasknu.InputError, match="partial=True"):
        dasknu.shear(*arguments)

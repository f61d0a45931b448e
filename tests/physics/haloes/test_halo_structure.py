"""Virial masses, velocities, concentrations and hosts, by brute force and for NFW haloes."""

import numpy as np
import pytest
from astropy import constants, units
from chunked import values
from halo_checks import clustered, components, distances, in_domain, rounded, spherical_count
from scipy.integrate import quad
from scipy.optimize import brentq

import dasknu
from dasknu.parallel.chunks.layout import Layout
from dasknu.physics.haloes.catalogue import Matter, Sample, find_haloes
from dasknu.physics.units import CRITICAL_DENSITY

BOX, MASS, A, SPEED, COUNT = 50.0, 3e10, 0.5, 7.0, 9000
NEWTON = constants.G.to_value(units.km**2 / units.s**2 * units.Mpc / units.Msun)
RANDOM = np.random.default_rng(3)
# Small groups in the outskirts of a large one, on both sides of a border between chunks.
SATELLITES = np.repeat([[0.31, 0.2, 0.7], [0.34, 0.2, 0.7], [0.31, 0.17, 0.7]], [900, 12, 15], 0)
SATELLITES = rounded(SATELLITES + RANDOM.normal(size=SATELLITES.shape) * 1e-3)
POINTS = np.concatenate([clustered(COUNT - len(SATELLITES), 6), SATELLITES])
MOMENTA = RANDOM.normal(size=POINTS.shape) * [1, 2, 3] + 50


def mass_within(x):
    return np.log1p(x) - x / (1 + x)


def mean_radius(c):
    return quad(lambda x: x**2 / (1 + x) ** 2, 0, c)[0] / (c * mass_within(c))


@pytest.fixture(scope="module", params=[Layout(), Layout(3, 2)], ids=str)
def haloes(request):
    domain, frame = in_domain(POINTS, request.param, MOMENTA, BOX)
    cold = Sample(frame, COUNT, MASS)
    return values(find_haloes(domain, Matter(cold, cold, 1 / 0.3, a=A, speed=SPEED), 0.2, 5)[0])


def centres(haloes):
    return haloes[["x", "y", "z"]].to_numpy() / 2**32


@pytest.mark.parametrize(("name", "overdensity"), [("vir", 101.143 / 0.3), ("500c", 500 / 0.3)])
def test_masses_and_radii_are_those_of_their_spheres(haloes, name, overdensity):
    counts = np.array([spherical_count(POINTS, at, overdensity) for at in centres(haloes)])
    np.testing.assert_array_equal(haloes[f"M{name}"], MASS * counts)
    volumes = 4 / 3 * np.pi * (haloes[f"R{name}"] / BOX) ** 3
    np.testing.assert_allclose(volumes * overdensity * COUNT, counts, 1e-5)


def test_what_lies_within_the_virial_radius(haloes):
    assert (haloes.Mvir < 10 * MASS).sum() > 2 and (haloes.Mvir > 100 * MASS).sum() > 5
    for centre, halo in zip(centres(haloes), haloes.itertuples(), strict=True):
        radii = np.sort(BOX * distances(POINTS, centre))[: round(halo.Mvir / MASS)]
        if len(radii) < 10:
            assert np.isnan([halo.v_max, halo.r_max, halo.concentration]).all()
            continue
        speeds = np.sqrt(NEWTON * MASS * np.arange(10, len(radii) + 1) / (A * radii[9:]))
        assert halo.v_max == pytest.approx(speeds.max(), rel=1e-4)
        assert halo.r_max == pytest.approx(radii[9 + speeds.argmax()], rel=1e-6)
        mean = np.clip(radii.mean() / halo.Rvir, mean_radius(100), mean_radius(1))
        exact = brentq(lambda c, mean=mean: mean_radius(c) - mean, 0.9, 101)
        assert halo.concentration == pytest.approx(exact, rel=1e-5)


def test_the_dispersion_is_that_of_the_members_along_one_axis(haloes):
    labels = components(POINTS, 0.2 / COUNT ** (1 / 3))
    exact = [MOMENTA[labels == each].var(axis=0).mean() ** 0.5 for each in haloes["id"]]
    np.testing.assert_allclose(haloes.sigma_v, SPEED * np.array(exact), 1e-5)


def test_a_host_is_the_largest_halo_whose_virial_radius_holds_the_centre(haloes):
    at, exact = centres(haloes), []
    for row, centre in enumerate(at):
        holding = np.flatnonzero(BOX * distances(at[:row], centre) < haloes.Rvir[:row])
        exact.append(int(haloes["id"].iloc[holding[0]]) if len(holding) else -1)
    np.testing.assert_array_equal(haloes.host_id, exact)
    assert (haloes.host_id == COUNT - len(SATELLITES)).sum() >= 2


@pytest.mark.parametrize(("c", "redshift"), [(3, 1), (6, 0), (15, 0)])
def test_sampled_nfw_haloes_of_a_thousand_particles_give_their_concentration(c, redshift):
    random, box, count = np.random.default_rng(c), 100.0, 64**3
    Omega = 1 / (1 + 0.7 / 0.3 / (1 + redshift) ** 3)
    overdensity = (18 * np.pi**2 + 82 * (Omega - 1) - 39 * (Omega - 1) ** 2) / Omega
    radius = box * np.cbrt(1000 / (4 / 3 * np.pi * overdensity * count))
    x, each = np.linspace(0, 1.5 * c, 10_000), round(1000 * mass_within(1.5 * c) / mass_within(c))
    radii = np.interp(random.random((125, each, 1)), mass_within(x) / mass_within(x[-1]), x / c)
    steps = random.normal(size=(125, each, 3))
    steps *= radius * radii / np.linalg.norm(steps, axis=2, keepdims=True)
    points = (np.indices((5, 5, 5)).reshape(3, -1, 1).transpose(1, 2, 0) * 20 + steps).reshape(
        -1, 3
    )
    # The rest of the mass lies in a plane between the haloes.
    rest = random.random((count - len(points), 3)) * [box, box, 0] + [0, 0, 10]
    found = dasknu.find_haloes(
        np.vstack([points, rest]) % box, box, 0.3, redshift=redshift
    ).compute()
    found = found[abs(found.z - 10) > 1].nlargest(125, "n_particles")
    mass = 1000 * 0.3 * CRITICAL_DENSITY * box**3 / count
    peak = np.sqrt(NEWTON * mass * (1 + redshift) / radius * 0.2162 * c / mass_within(c))
    assert found.Mvir.mean() == pytest.approx(mass, rel=0.01)
    assert found.concentration.mean() == pytest.approx(c, rel=0.05)
    assert found.v_max.mean() == pytest.approx(peak, rel=0.03)

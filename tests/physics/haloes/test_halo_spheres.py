"""Spherical masses, neutrinos and profiles against counts by brute force and exact integrals."""

import numpy as np
import pytest
from chunked import grid, values
from halo_checks import (
    clustered,
    distances,
    groups,
    in_domain,
    rounded,
    spherical_count,
    wave_in_sphere,
)

from dasknu.parallel.chunks.layout import Layout
from dasknu.parallel.fourier.modes import to_modes
from dasknu.physics.haloes.bins import SHELLS
from dasknu.physics.haloes.catalogue import Matter, Neutrinos, Sample, find_haloes
from dasknu.physics.haloes.statistics import Clustering

BOX, MASS, CRITICAL, RHO_NU, N = 50.0, 3e10, 3.3, 7e8, 30
COUNT, EDGES = 8000, np.array([1e9, 1e12, 1e13, 1e15])
WAVES = {(1, 0, 2): 0.5, (-3, 4, 1): 0.3, (2, -5, 4): 0.2}
# A small group so near a large one that its sphere takes that in.
PAIR = np.repeat([[0.327, 0.1, 0.4], [0.338, 0.1, 0.4]], [12, 500], axis=0)
PAIR = rounded(PAIR + np.random.default_rng(0).normal(size=PAIR.shape) * 1e-4)
POINTS = np.concatenate([clustered(COUNT - len(PAIR), 5), PAIR])


def neutrino_integral(centres, radii):
    """Of the waves, in boxes."""
    return sum(
        amplitude
        * np.cos(2 * np.pi * centres @ n + 1)[:, None]
        * wave_in_sphere(2 * np.pi * np.linalg.norm(n), radii)
        for n, amplitude in WAVES.items()
    )


def survey(layout, points=POINTS, least=4):
    domain, frame = in_domain(points, layout, box_size=BOX)
    sites = np.stack(np.meshgrid(*[np.arange(N) / N] * 3, indexing="ij"), -1)
    field = sum(amplitude * np.cos(2 * np.pi * sites @ n + 1) for n, amplitude in WAVES.items())
    cold = Sample(frame, len(points), MASS)
    matter = Matter(cold, cold, CRITICAL, Neutrinos(to_modes(grid(field, layout), BOX), RHO_NU))
    haloes, stacks = find_haloes(domain, matter, 0.2, least, EDGES)
    return values(haloes), stacks, (domain, frame, haloes)


@pytest.fixture(scope="module", params=[Layout(), Layout(3, 2)], ids=str)
def surveyed(request):
    haloes, stacks, lazy = survey(request.param)
    return haloes, haloes[["x", "y", "z"]].to_numpy() / 2**32, stacks, lazy


def test_the_catalogue_is_in_order(surveyed):
    haloes, (ids, sizes) = surveyed[0], groups(POINTS, 0.01, 4)
    np.testing.assert_array_equal(haloes["id"], ids)
    np.testing.assert_array_equal(haloes["mass"], MASS * sizes)
    np.testing.assert_array_equal(haloes["row"], np.arange(len(ids)))


def test_spherical_masses_equal_a_count_by_brute_force(surveyed):
    haloes, centres, *_ = surveyed
    for name, overdensity in ("m", 200), ("c", 200 * CRITICAL):
        counts = np.array([spherical_count(POINTS, at, overdensity) for at in centres])
        np.testing.assert_array_equal(haloes[f"M200{name}"], MASS * counts)
        density = counts / (4 / 3 * np.pi * (haloes[f"R200{name}"] / BOX) ** 3)
        np.testing.assert_allclose(density, overdensity * COUNT)
    # Some spheres shrink, and some outgrow the first that is asked for.
    assert counts.min() < 10
    assert (haloes["M200m"] / MASS > 20 * haloes["n_particles"]).any()


def test_neutrino_mass_is_the_integral_within_R200m(surveyed):
    haloes, centres, *_ = surveyed
    radii = haloes[["R200m"]].to_numpy() / BOX
    exact, full = (
        RHO_NU * BOX**3 * each for each in (neutrino_integral(centres, radii), 4.2 * radii**3)
    )
    assert np.abs((haloes[["neutrino_mass"]] - exact) / full).max(axis=None) < 2e-3


def test_stacks_are_means_over_the_haloes_whose_shells_fit_the_box(surveyed):
    haloes, centres, stacks, _ = surveyed
    edges = haloes[["R200m"]].to_numpy() / BOX * SHELLS[1:]
    volumes, fits = 4 / 3 * np.pi * np.diff(edges**3), edges[:, 1:] <= 0.5
    assert not fits.all()
    counts = [
        np.histogram(distances(POINTS, at), e)[0] for at, e in zip(centres, edges, strict=True)
    ]
    cold = counts / volumes / COUNT - 1
    delta_nu = np.diff(neutrino_integral(centres, edges)) / volumes
    middles = BOX * np.sqrt(edges[:, 1:] * edges[:, :-1])
    for index in range(3):
        used = fits & (np.digitize(haloes["M200m"], EDGES) == index + 1)[:, None]
        np.testing.assert_array_equal(stacks["haloes"][index], used.sum(0))
        assert used.any()
        for name, each, error in (
            ("delta_cb", cold, 1e-9),
            ("delta_nu", delta_nu, 2e-3),
            ("distance", middles, 0),
        ):
            mean = np.ma.array(each, mask=~used).mean(0).filled(np.nan)
            np.testing.assert_allclose(stacks[name][index], mean, atol=error, err_msg=name)


def test_samples_are_the_largest_haloes_with_ties_taken_evenly(surveyed):
    haloes, _, _, (domain, frame, lazy) = surveyed
    clustering, sizes = Clustering(domain, 24, frame, COUNT), haloes["n_particles"].to_numpy()
    larger, tied = (sizes > 4).sum(), (sizes == 4).sum()
    assert tied >= 4
    wanted = [larger + tied // 2, len(sizes) + 1]
    found = clustering.above(lazy, np.divide(wanted, BOX**3), None)
    rows = [*range(larger), *(larger - 1 - (-np.arange(1, tied // 2 + 1) * tied) // (tied // 2))]
    sample = in_domain(haloes.iloc[rows][["x", "y", "z"]].to_numpy() / 2**32, domain.layout)[1]
    np.testing.assert_allclose(found["P_hh"][0], clustering.of(sample, len(rows))["P_hh"], 1e-5)
    np.testing.assert_array_equal(found["least_mass"], [4 * MASS, np.nan])
    assert np.isnan(found["bias"][1]).all() and np.isnan(found["P_hh_multipoles"]).all()


@pytest.mark.parametrize("layout", [Layout(), Layout(3, 2)], ids=str)
def test_an_empty_catalogue(layout):
    haloes, stacks, _ = survey(layout, POINTS[:500], least=400)
    assert haloes.empty and "M200m" in haloes
    assert not stacks["haloes"].any() and np.isnan(stacks["delta_nu"]).all()

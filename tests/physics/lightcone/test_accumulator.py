"""The cone's steps on particles and fields that are known in closed form."""

from itertools import pairwise, product

import dask
import healpy
import numpy as np
import pytest
from astropy import constants, units
from astropy.cosmology import FlatLambdaCDM
from chunked import grid, particles
from lightcones import in_the_box
from running import QUICKSTART

from dasknu.config import load_config
from dasknu.parallel.chunks.blocks import map_chunks
from dasknu.parallel.chunks.layout import Layout
from dasknu.parallel.chunks.partitions import migrate
from dasknu.parallel.fourier.modes import to_modes
from dasknu.physics.lightcone.accumulator import Accumulator
from dasknu.physics.lightcone.limber import limber
from dasknu.physics.lightcone.shells import distance
from dasknu.physics.state import Part
from dasknu.plan import make_plan
from dasknu.products.lightcone.measurement import LightconeMeasurement

N = 16
TIMES = [0.6, 0.7, 0.71, 0.8, 0.93, 1.0]
LATTICE = (np.array(list(product(range(N), repeat=3))) + 0.5) / N
UNIVERSE, TABLE = FlatLambdaCDM(70, 0.3, Tcmb0=2.7255), np.linspace(0, 1, 2001)


def recipe_of(**keys):
    keys = {"box_size": 1000, "matter__particles": N, "lightcone__max_redshift": 0.5} | keys
    keys = {
        "lightcone__nside": 8,
        "lightcone__shell_width": 120,
        "lightcone__shuffle": False,
    } | keys
    settings = [f"{key.replace('__', '.')}={value}" for key, value in keys.items()]
    return LightconeMeasurement(make_plan(load_config(QUICKSTART, settings))).recipe


def _drifted(frame, span):
    return frame.assign(
        **{
            x: (frame[x] + np.rint(frame[f"p{x}"] * span * 2**32).astype("i8")).astype("u4")
            for x in "xyz"
        }
    )


def observed(recipe, layout, positions, speeds=None, field=None, times=TIMES):
    """δ by species with `kappa`, and the most shells ever open. `field` gives a grid for each a."""
    written, most = {}, 0

    def sink(bands, shells):
        assert shells.stop == min(written, default=range(recipe.shells.count, 0), key=min).start
        written[shells] = bands
        return bands

    def neutrinos(a):
        return field and to_modes(grid(field(a), layout), recipe.matter.box_size)

    accumulator, part = Accumulator(recipe, layout, sink), Part()
    matter = Part({"particles": particles(positions, N, layout, speeds)})
    for a, a_next in pairwise(times):
        frame = accumulator.marked(matter).fields["particles"]
        moved = migrate(map_chunks("test", _drifted, frame, a_next - a).frame(frame), N)
        part, matter = accumulator.advance(
            part, Part({"particles": moved}), neutrinos(a), a, a_next
        )
        most = max(most, part.scalars["stop"] - part.scalars["first"])
    fields = accumulator.close(part, neutrinos(1.0)).fields
    graph = dict(fields["shells"].graph) | dict(fields["kappa"].graph)
    kappa, *done = dask.get(graph, [each.keys for each in (*written.values(), fields["kappa"])])[
        ::-1
    ]
    maps = {name: np.block([[band[name] for band in row] for row in done]) for name in done[0][0]}
    return maps | {"kappa": np.hstack([band["kappa"] for band in kappa])}, most


@pytest.mark.parametrize("layout", [Layout(1, 1), Layout(3, 2)])
def test_an_unperturbed_box_gives_every_shell_its_sites(layout):
    recipe = recipe_of(lightcone__observer=[0.1, 0.7, 1.0])
    maps, most = observed(recipe, layout, LATTICE)
    edges, axis = recipe.shells.edges, (np.arange(-48, 64) + 0.5) / N
    radii = 1000 * np.sqrt(sum(np.ix_(*((axis - at) ** 2 for at in (0.1, 0.7, 1.0)))))
    mean = 4 * np.pi / 3 * np.diff(edges**3) * (N / 1000) ** 3
    counted = (1 + maps["cb"]).mean(axis=1, dtype="f8") * mean
    np.testing.assert_allclose(counted, np.histogram(radii, edges)[0], atol=0.01, rtol=0)
    assert most == 1


@pytest.mark.parametrize("shuffle", [False, True])
def test_maps_of_moving_particles_do_not_depend_on_the_chunks(shuffle):
    rng, recipe = (
        np.random.default_rng(1),
        recipe_of(lightcone__nside=32, lightcone__shuffle=shuffle),
    )
    positions, speeds = rng.random((N**3, 3)), rng.normal(scale=0.03, size=(N**3, 3))
    one, *others = (
        observed(recipe, layout, positions, speeds)[0]
        for layout in (Layout(1, 1), Layout(2, 1), Layout(2, 3))
    )
    for other, name in product(others, ("cb", "kappa")):
        np.testing.assert_array_equal(other[name], one[name])
    assert (observed(recipe, Layout(), positions)[0]["cb"] != one["cb"]).mean() > 0.05


@pytest.mark.parametrize(
    ("layout", "nside", "times"),
    [(Layout(1, 1), 32, TIMES), (Layout(3, 2), 32, [0.5, 0.9, 1.0]), (Layout(2, 1), 2, TIMES)],
)
def test_a_growing_wave_is_seen_as_it_was_when_its_light_left(layout, nside, times):
    recipe = recipe_of(lightcone__nside=nside, lightcone__observer=[0.1, 0.7, 0.4])
    shells, n, k = recipe.shells, 48, 2 * np.pi / 1000 * np.array([1, -2, 1])

    def wave(x, radius):
        return np.cos(sum(k[i] * x[i] for i in range(3)) + 0.3) * (1 - radius / 2500)

    def field(a):
        return wave(np.ix_(*[np.arange(n) * 1000 / n] * 3), distance(shells.background, a))

    maps, most = observed(recipe, layout, LATTICE[:9], field=field, times=times)
    unit = np.array(healpy.pix2vec(64, np.arange(12 * 64**2)))
    for found, (near, far) in zip(maps["nu"], pairwise(shells.edges), strict=True):
        nodes, weights = np.polynomial.legendre.leggauss(5)
        radii = near + (far - near) * (nodes + 1) / 2
        seen = [wave(np.array([[100], [700], [400]]) + r * unit, r) for r in radii]
        exact = healpy.ud_grade(np.average(seen, 0, weights * radii**2), nside)
        np.testing.assert_allclose(found, exact, atol=0.02)
    assert most <= np.max(-np.diff(distance(shells.background, np.array(times)))) / shells.width + 2


@pytest.mark.parametrize(("box", "layout"), [(1000, Layout(3, 2)), (300, Layout(2, 1))])
def test_shuffled_neutrinos_lie_where_the_particles_do_and_lens_by_their_distance(box, layout):
    """In the small box a batch of lines of sight passes through many copies at once."""
    keys = {"lightcone__source_redshifts": [0.1, 0.11, 0.3], "lightcone__max_redshift": 0.35}
    keys |= {"lightcone__observer": [0.1, 0.7, 0.4], "lightcone__shell_width": 500}
    recipe = recipe_of(box_size=box, lightcone__shuffle=True, lightcone__nside=64, **keys)
    shells, n, k = recipe.shells, 96, 2 * np.pi * np.array([1, -1, 0])

    def field(_):
        return np.cos(sum(np.ix_(*np.outer(k, np.arange(n) / n))) + 0.3)

    maps, empty = (observed(recipe, layout, LATTICE[:9], field=f)[0] for f in (field, None))
    pixels, radii = np.arange(0, shells.pixels, 97), (np.arange(600) + 0.5) * shells.depth / 600
    places = radii[:, None, None] * np.transpose(healpy.pix2vec(64, pixels)) / box
    seen = np.cos(in_the_box(places.reshape(-1, 3), recipe.tiling) @ k + 0.3).reshape(600, -1)
    for found, rows in zip(maps["nu"], np.split(np.arange(600), 2), strict=True):
        exact = np.average(seen[rows], 0, radii[rows] ** 2)
        assert (found[pixels] - exact).std() < 0.1 * exact.std()
    z = np.interp(radii, UNIVERSE.comoving_distance(TABLE).value * 0.7, TABLE)
    for kappa, source in zip(maps["kappa"] - empty["kappa"], (0.1, 0.11, 0.3), strict=True):
        behind = np.maximum(1 - radii / np.interp(source, z, radii), 0)
        kernel = 1.5 * shells.background.Omega_nu / 2997.92458**2 * radii * behind * (1 + z)
        exact = kernel @ seen * shells.depth / 600
        assert (kappa[pixels] - exact).std() < 0.05 * exact.std()
        assert kappa[pixels] @ exact / (exact @ exact) == pytest.approx(1, abs=0.01)


def test_even_matter_does_not_lens():
    keys = {"lightcone__source_redshifts": [0.2, 0.5], "lightcone__nside": 1}
    recipe = recipe_of(box_size=100, lightcone__shuffle=True, **keys)
    kappa = observed(recipe, Layout(), LATTICE)[0]["kappa"]
    assert abs(kappa).max() < 3e-5 and recipe.sources.means.min() > 2e-3


@pytest.mark.parametrize(
    ("width", "offset", "tolerance"), [(50, 0.5, 1e-3), (2, 0.1, 3e-3), (1000, 0.1, None)]
)
def test_a_point_mass_gives_its_surface_density_over_the_critical(width, offset, tolerance):
    """Whatever the shells' width; and as a sum of shells, if they are thin, to `tolerance`."""
    keys = {"lightcone__max_redshift": 1, "lightcone__shell_width": width}
    keys |= {"lightcone__source_redshifts": [0.2, 0.77, 0.78, 1]}
    recipe = recipe_of(box_size=5000, cosmology__sum_m_nu=0, lightcone__nside=4, **keys)
    shells, pixel = recipe.shells, 77
    radius = (round(900 / shells.width) + offset) * shells.width
    position = 0.5 + np.array([healpy.pix2vec(4, pixel)]) * radius / 5000
    maps, _ = observed(recipe, Layout(), position, times=[0.45, *TIMES])
    universe, table = UNIVERSE, TABLE
    lens = np.interp(radius / 0.7, universe.comoving_distance(table).value, table)
    mass = 0.3 * universe.critical_density0 * (5000 / 0.7 / N * units.Mpc) ** 3
    for source, kappa in zip((0.77, 0.78, 1.0), maps["kappa"][1:], strict=True):
        summed = shells.lensing([source], [1.0])[0] @ maps["cb"]
        near, far = (universe.comoving_distance(z) for z in (lens, source))
        to_lens, to_source, between = (
            near / (1 + lens),
            far / (1 + source),
            (far - near) / (1 + source),
        )
        critical = constants.c**2 / (4 * np.pi * constants.G) * to_source / (to_lens * between)
        surface = mass / (to_lens**2 * healpy.nside2pixarea(4))
        for each, error in [(kappa, 2e-4), *[(summed, tolerance)] * bool(tolerance)]:
            assert np.ptp(np.delete(each, pixel)) < 1e-12
            assert each[pixel] - each[0] == pytest.approx(float(surface / critical), rel=error)
    assert np.ptp(maps["kappa"][0]) == 0
    assert np.ptp(shells.lensing([0.2], [1.0])[0] @ maps["cb"]) < 1e-12


def test_limber_s_integral_of_a_power_law():
    """For P = a²/k² it is ∫ (3/2 H₀² Ω χ (1 − χ/χ_s))² dχ / (ℓ + 1/2)²."""
    shells, ell = recipe_of(cosmology__sum_m_nu=0).shells, np.array([3, 100])
    exact = (1.5 * 0.3 / 2997.92458**2) ** 2 * shells.depth**3 / 30 / (ell + 0.5) ** 2
    found = limber(shells.background, 0.5, ell, lambda k, a: a**2 / k**2)
    np.testing.assert_allclose(found, exact, rtol=1e-4)


@pytest.mark.parametrize(
    ("box", "observer", "copies"),
    [(3000, [0.5] * 3, 1), (3000, [0] * 3, 8), (2000, [0.5] * 3, 7), (1600, [0.5] * 3, 19)],
)
def test_the_copies_that_a_cone_of_1322_mpc_reaches(box, observer, copies):
    recipe = recipe_of(box_size=box, lightcone__observer=observer)
    assert recipe.copies == copies
    shuffled = recipe_of(box_size=box, lightcone__observer=observer, lightcone__shuffle=True)
    assert shuffled.copies == len(shuffled.tiling.between(0, 1322 / box).numbers)
    assert bool(recipe.cautions()) == (box < 2 * 1322)


def test_particles_that_follow_the_growth_factor_are_met_where_they_then_are():
    """In the matter era they speed up within a step, as D goes as the square of conformal time."""
    box, times, rng = 10_000, [0.2, 0.5, 1.0], np.random.default_rng(1)
    recipe = recipe_of(box_size=box, lightcone__max_redshift=3, lightcone__nside=64)
    shells, background = recipe.shells, recipe.shells.background
    starts, speeds = rng.random((N**3, 3)), rng.normal(scale=0.01, size=(N**3, 3))
    maps, _ = observed(recipe, Layout(), starts, speeds, times=times)
    counts = np.rint((1 + maps["cb"]) * shells.volumes[:, None] * (N / box) ** 3)

    def wrongly_placed(clock):
        """The share of the count, if within each step the particles move evenly in `clock`."""
        radii = np.zeros(N**3)
        for _ in range(8):
            a = background.a_of_tau(background.tau(1.0) - np.minimum(radii, shells.depth))
            gone = np.interp(clock(a), clock(np.array(times)), times) - times[0]
            points = box * (starts + speeds * gone[:, None] - 0.5)
            radii = np.linalg.norm(points, axis=1)
        exact, seen = np.zeros_like(counts), radii < shells.depth
        pixels = healpy.vec2pix(64, *points[seen].T)
        np.add.at(exact, ((radii[seen] / shells.width).astype(int), pixels), 1)
        return np.abs(counts - exact).sum() / 2 / exact.sum()

    assert wrongly_placed(background.growth) < wrongly_placed(background.tau) / 3

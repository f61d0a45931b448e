"""The kernel that counts crossings, against closed forms and the HEALPix libraries."""

from itertools import pairwise, product

import healpy
import numpy as np
import pytest
from astropy_healpix import xyz_to_healpix
from lightcones import on_the_sky

from dasknu.parallel.chunks.partitions import fixed_point
from dasknu.parallel.kernels import threads
from dasknu.parallel.kernels.jit import kernel
from dasknu.physics.lightcone.copies import Tiling
from dasknu.physics.lightcone.crossings import Sweep, count_crossings
from dasknu.physics.lightcone.pixels import pixel_of

OBSERVER = np.array([0.3, 0.55, 0.9])


@kernel
def _pixels(found, nside, x, y, z):
    for p in range(len(found)):
        found[p] = pixel_of(nside, x[p], y[p], z[p])


def pixels(nside, unit):
    found = np.empty(unit.shape[1])
    _pixels(found, float(nside), *np.ascontiguousarray(unit))
    return found


@pytest.mark.parametrize("nside", [1, 2, 64, 8192])
def test_pixels_are_the_libraries(nside):
    unit = np.random.default_rng(nside).normal(size=(3, 50_000))
    unit[:2, :5000] *= 1e-3  # near the poles
    unit /= np.linalg.norm(unit, axis=0)
    np.testing.assert_array_equal(pixels(nside, unit), healpy.vec2pix(nside, *unit))
    np.testing.assert_array_equal(pixels(nside, unit), xyz_to_healpix(*unit, nside, order="ring"))


@pytest.mark.parametrize("nside", [1, 4, 8192])
def test_directions_on_the_pixels_edges_fall_into_a_pixel_that_they_touch(nside):
    special = np.array(list(product([-2, -1, -1e-20, 0, 1, 2], repeat=3)), "f8").T
    special = special[:, np.abs(special).max(axis=0) >= 1]
    unit = special / np.linalg.norm(special, axis=0)
    centres = np.array(healpy.pix2vec(nside, pixels(nside, unit).astype(int)))
    assert np.linalg.norm(centres - unit, axis=0).max() <= healpy.max_pixrad(nside) * 1.001


def swept(positions, radii, depth, shells, nside, observer=OBSERVER, bend=0.0, seed=None):
    """The counts of particles that are at each of `positions` when the cone has these radii."""
    maps, width = np.zeros((shells, 12 * nside**2), int), depth / shells
    columns = [list(np.ascontiguousarray(fixed_point(each, 1.0).T)) for each in positions]
    for (start, end), (far, near) in zip(pairwise(columns), pairwise(radii), strict=True):
        first, stop = int(near / width), min(int(far / width) + 1, shells)
        sweep = Sweep(far, near, bend, depth, width, first, stop, nside)
        maps[first:stop] += count_crossings(start, end, Tiling(tuple(observer), seed), sweep)[0]
    return maps


def copies_of(points, reach):
    """Over (copy, particle, axis), as seen from the observer."""
    shifts = np.array(list(product(range(-reach, reach + 1), repeat=3)))
    return points - OBSERVER + shifts[:, None]


def binned(points, depth, shells, nside):
    points = points[np.linalg.norm(points, axis=-1) < depth]
    maps = np.zeros((shells, 12 * nside**2), int)
    shell = (np.linalg.norm(points, axis=-1) / depth * shells).astype(int)
    np.add.at(maps, (shell, healpy.vec2pix(nside, *points.T)), 1)
    return maps


def test_straight_paths_cross_at_the_analytic_place():
    rng, lightcone = np.random.default_rng(1), (1.7, 40, 128)
    today, velocity = rng.random((3000, 3)), rng.normal(scale=0.004, size=(3000, 3))
    radii = [1.9, 1.3, 1.29, 0.8, 0.3, 0.0]
    found = swept([today - velocity * r for r in radii], radii, *lightcone)

    # |x − v r| = r, since light needs the time r.
    x = copies_of(today, 3)
    along, slower = (x * velocity).sum(axis=-1), 1 - (velocity**2).sum(axis=-1)
    radius = (np.sqrt(along**2 + slower * (x**2).sum(axis=-1)) - along) / slower
    exact = binned(x - velocity * radius[..., None], *lightcone)
    assert found.sum() == exact.sum() > 60_000
    # Those within the rounding of 10⁻⁷ of an edge.
    assert np.abs(found - exact).sum() / 2 <= 1e-4 * exact.sum()
    # Half of them move by a pixel or more, so the test can tell where they were counted.
    assert np.abs(binned(x, *lightcone) - exact).sum() / 2 > 0.5 * exact.sum()


def test_a_particle_that_speeds_up_is_met_where_it_then_is():
    rng, lightcone = np.random.default_rng(2), (1.0, 10, 256)
    start, way = rng.random((4000, 3)), rng.normal(scale=0.002, size=(4000, 3))
    found = swept([start, start + way], [1.1, 0.0], *lightcone, bend=-0.5)
    points = x = copies_of(start, 2)
    for _ in range(6):
        t = 1 - np.linalg.norm(points, axis=-1, keepdims=True) / 1.1
        points = x + way * (t + t**2) / 2
    exact = binned(points, *lightcone)
    assert np.abs(found - exact).sum() / 2 <= 0.003 * exact.sum()
    straight = swept([start, start + way], [1.1, 0.0], *lightcone)
    assert np.abs(straight - exact).sum() / 2 > 0.05 * exact.sum()


def test_a_lattice_on_the_walls_and_on_the_cone_itself_is_counted_once():
    """One site is the observer's own, and many lie exactly on each radius and each shell's edge."""
    sites = np.array(list(product(range(16), repeat=3))) / 16
    radii = [each / 16 for each in (41, 35, 27, 25, 15, 9, 5, 3, 1, 0)]
    found = swept([sites] * len(radii), radii, 40 / 16, 8, 4, observer=(0.5, 0.0, 0.25))
    squares = sum(np.ix_(*[np.arange(-40, 41) ** 2] * 3))
    inside = [(squares < edge**2).sum() for edge in range(0, 41, 5)]
    assert found.sum(axis=1).tolist() == np.diff(inside).tolist()


def test_wandering_particles_are_counted_once_in_each_copy_on_any_threads():
    rng = np.random.default_rng(3)
    radii = [*np.linspace(0.9, 0.02, 45), 0.0]
    moves = rng.normal(scale=0.001, size=(len(radii), 70_000, 3))
    # At rest while the cone's far edge passes, so that it is known who is inside.
    moves[:4] = 0
    positions = rng.random((70_000, 3)) + np.cumsum(moves, axis=0)
    before, found = threads.configured(), []
    try:
        for count in 1, 3:
            threads.configure(count)
            found.append(swept(positions, radii, 0.89, 3, 1))
    finally:
        threads.configure(before)
    assert found[0].sum() == (np.linalg.norm(copies_of(positions[0], 1), axis=-1) < 0.89).sum()
    np.testing.assert_array_equal(*found)


@pytest.mark.parametrize(("count", "steps"), [(500, 2), (300_000, 30)])
def test_shuffled_copies_show_each_particle_once_turned_and_shifted(count, steps):
    """With many particles and short steps, the box is cut into tiles that the walls cut again."""
    points, lightcone = np.random.default_rng(4).random((count, 3)), (1.2, 5, 16)
    found = swept([points] * steps, np.linspace(1.3, 0, steps), *lightcone, seed=7)
    exact = binned(on_the_sky(points, Tiling(tuple(OBSERVER), 7), 1.2), *lightcone)
    assert np.abs(found - exact).sum() / 2 <= 2e-5 * exact.sum()
    plain = swept([points] * 2, [1.3, 0], *lightcone)
    np.testing.assert_array_equal(plain[:2], found[:2])
    assert (plain[2:] != found[2:]).mean() > 0.2


def test_a_copy_s_shuffle_depends_on_the_seed_and_not_on_the_depth():
    near, far, other = (Tiling((0.5,) * 3, s).within(r) for s, r in ((1, 1.4), (1, 6), (2, 1.4)))
    first = far.taken(np.argsort(far.numbers)[near.numbers])
    for ours, theirs in zip(near, first, strict=True):
        np.testing.assert_array_equal(ours, theirs)
    assert (near.walls != other.walls).any(axis=1).sum() == 26
    turns = np.stack([far.on_sky(np.tile(axis, (13**3, 1))) for axis in np.eye(3)], 1)
    assert (np.linalg.det(turns) == 1).all() and len(np.unique(turns, axis=0)) == 24
    assert np.histogram(far.walls, 4, (0, 1))[0].min() > 0.23 * far.walls.size

"""Haloes between two searches: each crosses once, where its path meets the cone."""

import numpy as np
import pytest
from chunked import chunk_values, particles
from halo_checks import HOME, Serial
from lightcones import frames
from test_accumulator import recipe_of

from dasknu.parallel.chunks.blocks import map_chunks
from dasknu.parallel.chunks.layout import Layout
from dasknu.physics.haloes.domain import Domain, joined
from dasknu.physics.lightcone.halo_crossings import Search, batches, paths
from dasknu.physics.lightcone.shells import distance

BOX, TIMES, COUNT = 600, (0.66, 0.75, 0.9, 1.0), 1000
RANDOM = np.random.default_rng(1)
# Too far apart to be taken for one another, but fast enough to pass the chunks' borders.
TODAY = (np.indices((10,) * 3).reshape(3, -1).T + RANDOM.random((COUNT, 3)) / 3) / 10
SPEEDS = RANDOM.normal(scale=0.003, size=(COUNT, 3))


def labelled(frame, search, keep):
    """With ids that change from one search to the next."""
    frame = frame[keep[frame["id"]]].reset_index(drop=True)
    return frame.assign(
        name=frame["id"],
        n_particles=20 + frame["id"].astype("i8") % 7,
        id=frame["id"] + COUNT * search,
    )


def listed(recipe, layout, jitter=0.0, keep=lambda _: np.ones(COUNT, bool), times=TIMES):
    domain, found, old = Domain(Serial(), layout, HOME, BOX), [], None
    for index, a in enumerate(times):
        now = Search(a, float(distance(recipe.shells.background, a)) / BOX)
        noise = np.random.default_rng(index).normal(scale=jitter, size=TODAY.shape)
        frame = particles((TODAY - SPEEDS * now.radius + noise) % 1, HOME, layout, SPEEDS * a)
        new = domain.hold(labelled, frame, index, keep(index)), now
        if old:
            joint = paths(domain, old[0], new[0], old[1], now, 6000)
            for rows in batches(domain, joint, recipe, old[1], now, 30_000):
                found += chunk_values(map_chunks("test", dict, rows))
        old = new
    return joined(found)


def exact(recipe):
    """Over (copy, halo, axis): where |x − v r| = r, in boxes, and the velocity in c."""
    rows = {}
    for number, turn, centre, walls in frames(recipe.tiling, 3):
        x = centre + ((TODAY - recipe.tiling.observer - walls) % 1 - 0.5) @ turn.T
        v = SPEEDS @ turn.T
        along, slower = (x * v).sum(axis=1), 1 - (v**2).sum(axis=1)
        radius = (np.sqrt(along**2 + slower * (x**2).sum(axis=1)) - along) / slower
        rows[number] = x - v * radius[:, None], v, abs(x - centre).max(axis=1) < 0.47
    return (np.array(each) for each in zip(*(rows[k] for k in sorted(rows)), strict=True))


@pytest.mark.parametrize("shuffle", [False, True])
def test_haloes_cross_at_the_analytic_place_on_any_chunks(shuffle):
    recipe = recipe_of(
        box_size=BOX, lightcone__shuffle=shuffle, lightcone__observer=[0.2, 0.9, 0.5]
    )
    found, (places, speeds, is_inner) = listed(recipe, Layout()), exact(recipe)
    counts, radii = np.zeros(is_inner.shape, int), BOX * np.linalg.norm(places, axis=2)
    np.add.at(counts, (found["copy"], found["name"]), 1)
    np.testing.assert_array_equal(counts[is_inner], (radii < recipe.shells.depth)[is_inner])
    # Those near a wall may be counted in the next copy, or twice in a shuffled one.
    assert counts.sum() == pytest.approx((radii < recipe.shells.depth).sum(), rel=2e-3)
    rows = is_inner[found["copy"], found["name"]]
    which, own = (found["copy"][rows], found["name"][rows]), {k: v[rows] for k, v in found.items()}
    np.testing.assert_allclose(own["position"], BOX * places[which], atol=1e-3)
    np.testing.assert_allclose(own["velocity"], 299_792.458 * speeds[which], rtol=1e-5)
    for name, values in listed(recipe, Layout(3, 2)).items():
        np.testing.assert_array_equal(values, found[name], err_msg=name)


def test_a_halo_whose_centre_and_id_change_between_searches_still_crosses_once():
    recipe = recipe_of(box_size=BOX, lightcone__shuffle=True)
    found, (places, _, is_inner) = listed(recipe, Layout(2, 2), jitter=0.002), exact(recipe)
    counts = np.zeros(is_inner.shape, int)
    np.add.at(counts, (found["copy"], found["name"]), 1)
    is_inner &= abs(np.linalg.norm(places, axis=2) - 1.1) < 1.08
    assert is_inner.sum() > 30_000 and (counts[is_inner] == 1).all()


def test_the_abundance_changes_linearly_between_searches():
    recipe = recipe_of(box_size=BOX, lightcone__shuffle=True)
    found = listed(
        recipe, Layout(), keep=lambda i: np.arange(COUNT) % 4 < 1 + 3 * i, times=(0.67, 1.0)
    )
    edges = np.linspace(0.4, 1, 5) * float(distance(recipe.shells.background, 0.67))
    counts = np.histogram(np.linalg.norm(found["position"], axis=1), edges)[0]
    within = 4 * np.pi * (edges**3 / 3 - 0.75 * edges**4 / (4 * edges[-1])) * COUNT / BOX**3
    np.testing.assert_allclose(counts, np.diff(within), rtol=0.02)

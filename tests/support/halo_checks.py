"""Haloes by their definitions, with SciPy's tree and plain sorting. Lengths are in boxes."""

import numpy as np
from chunked import chunk_values, particles
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from dasknu.physics.haloes.domain import Domain, joined
from dasknu.products.haloes.arrays import Scheduled

HOME = 24


class Serial(Scheduled):
    def compute(self, blocks):
        return chunk_values(blocks)


def rounded(points):
    """To what particles can hold."""
    return np.rint(points * 2**32) % 2**32 / 2**32


def clustered(count, seed):
    """A third spread evenly, and the rest in cuspy haloes, some on the edges of box and chunks."""
    random = np.random.default_rng(seed)
    centres = random.random((30, 3))
    centres[:4] = [[0, 0, 0], [1 / 3, 0.5, 0.2], [2 / 3, 0.99, 0.7], [0.5, 0.5, 1]]
    shares = 1 / np.arange(1, 31) ** 1.3
    which = random.choice(30, 2 * count // 3, p=shares / shares.sum())
    steps = random.normal(size=(len(which), 3))
    sizes = 0.07 * shares[which] ** (1 / 3) * random.random(len(which)) ** 1.5
    bound = centres[which] + steps * (sizes / np.linalg.norm(steps, axis=1))[:, None]
    return rounded(random.permutation([*bound, *random.random((count - len(which), 3))]))


def in_domain(points, layout, momenta=None, box_size=1.0):
    domain = Domain(Serial(), layout, HOME, box_size)
    return domain, domain.engine.submit({0: particles(points, HOME, layout, momenta)})[0]


def rows_of(blocks):
    return joined(chunk_values(blocks))


def components(points, length):
    """For each point, the least index in its group."""
    pairs = KDTree(points, boxsize=1).query_pairs(length, output_type="ndarray")
    graph = coo_array((np.ones(len(pairs), bool), pairs.T), (len(points),) * 2)
    return least_members(connected_components(graph, directed=False)[1])


def least_members(labels):
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return first[inverse]


def groups(points, length, least):
    """The ids and sizes of the groups, largest first."""
    ids, sizes = np.unique(components(points, length), return_counts=True)
    order = np.lexsort((ids, -sizes))[: (sizes >= least).sum()]
    return ids[order], sizes[order]


def distances(points, centre):
    return np.linalg.norm((points - centre + 0.5) % 1 - 0.5, axis=-1)


def potentials(points, softening):
    return np.array([-((distances(points, at) ** 2 + softening**2) ** -0.5).sum() for at in points])


def spherical_count(points, centre, overdensity):
    """Grow or shrink a sphere from that of ten particles until it holds just what it should."""
    away, count, before = distances(points, centre), 10, None
    while count != before:
        radius = (count / (4 / 3 * np.pi * overdensity * len(points))) ** (1 / 3)
        count, before = int((away <= radius).sum()), count
    return count


def wave_in_sphere(k, radius):
    """The integral of cos(k·x) over a sphere around x = 0."""
    return 4 * np.pi * (np.sin(k * radius) - k * radius * np.cos(k * radius)) / k**3

"""Spectra and bispectra by their definitions, one mode or triangle at a time."""

import numpy as np
from scipy.special import eval_legendre


def wavevectors(shells):
    """Every integer wavevector with 1 ≤ |n| < shells + 1, and its length."""
    axis = np.arange(-shells, shells + 1)
    vectors = np.stack(np.meshgrid(axis, axis, axis, indexing="ij"), -1).reshape(-1, 3)
    lengths = np.sqrt((vectors**2).sum(1))
    inside = (lengths > 0) & (lengths < shells + 1)
    return vectors[inside], lengths[inside]


def particle_modes(fractions, shells):
    """δ at `wavevectors`, of particles at (N, 3) fractions of the box, with no mesh."""
    axis = np.arange(-shells, shells + 1)
    x, y, z = (np.exp(-2j * np.pi * np.outer(axis, each)) for each in fractions.T)
    cube = np.array([(row * y) @ z.T for row in x]) / len(fractions)
    return cube[tuple((wavevectors(shells)[0] + shells).T)]


def grid_modes(grid, shells):
    return (np.fft.fftn(grid.astype("f8")) / grid.size)[tuple(wavevectors(shells)[0].T)]


def multipoles(power, shells):
    """Over (ℓ, shell), of a power given at `wavevectors`."""
    vectors, lengths = wavevectors(shells)
    shell, mu = lengths.astype(int) - 1, vectors[:, 2] / lengths
    sums = [np.bincount(shell, (2 * ell + 1) * eval_legendre(ell, mu) * power) for ell in (0, 2, 4)]
    return np.array(sums) / np.bincount(shell)


def triangles(shells, width, triples):
    """For each triple of bins, the three sides' indices into `wavevectors`."""
    vectors, lengths = wavevectors(shells)
    bins = (lengths.astype(int) - 1) // width
    index = np.full((4 * shells + 1,) * 3, -1)
    index[tuple(vectors.T)] = np.arange(len(vectors))
    for first, second, third in triples:
        b, c = (
            each.ravel()
            for each in np.meshgrid(*map(np.flatnonzero, (bins == second, bins == third)))
        )
        a = index[tuple((-vectors[b] - vectors[c]).T)]
        closed = (a >= 0) & (bins[a] == first)
        yield a[closed], b[closed], c[closed]


def bispectrum(modes, box_size, shells, width, triples):
    sides = triangles(shells, width, triples)
    return box_size**6 * np.array(
        [(modes[a] * modes[b] * modes[c]).real.mean() for a, b, c in sides]
    )


def clumps(count, seed):
    """Fractions of the box, in clumps of several sizes, some across its edges."""
    random = np.random.default_rng(seed)
    centres, sizes = random.random((12, 3)), random.uniform(0.005, 0.05, (12, 1))
    chosen = random.choice(12, count, p=(weights := 0.6 ** np.arange(12)) / weights.sum())
    return (centres[chosen] + sizes[chosen] * random.normal(size=(count, 3))) % 1

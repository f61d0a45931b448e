"""The power of noisy subsamples, and its scatter, against many draws."""

import numpy as np
import pytest

from dasknu.physics.fields.subsamples import pairs, power_of_subsamples


@pytest.mark.parametrize("signal", [0.0, 0.3, 3.0])
@pytest.mark.parametrize("is_gathered", [False, True])
def test_power_noise_and_scatter_are_those_of_many_draws(signal, is_gathered):
    random, draws, cells, count = np.random.default_rng(1), 3000, 100, 8
    # Where noise sits on a few peaks of the signal, Gaussian formulae fall short.
    profile = np.where(np.arange(cells) < 4, 5.0, 0.2) if is_gathered else np.ones(cells)
    fields = profile * (signal + random.laplace(size=(count, draws, cells)))
    spectra = np.array([(fields[a] * fields[b]).mean(axis=1) for a, b in pairs(count)])
    power, noise, scatter = power_of_subsamples(spectra)
    mean_square = (profile**2).mean()
    assert power.mean() == pytest.approx(signal**2 * mean_square, abs=4 * power.std() / draws**0.5)
    assert noise.mean() == pytest.approx(2 * mean_square / count, rel=0.03)
    # A part of the variance that comes out negative counts as zero, which errs on the safe side.
    assert 0.95 < np.sqrt((scatter**2).mean()) / power.std() < (1.05 if signal > 1 else 1.35)


def test_two_halves_give_their_cross_spectrum_and_no_scatter():
    power, noise, scatter = power_of_subsamples(np.array([[5.0], [2.0], [3.0]]))
    assert (power, noise) == (2.0, (5 + 3 - 2 * 2) / 4)
    assert np.isnan(scatter)

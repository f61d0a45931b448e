"""The user's noise and the local term, against NumPy's transforms of whole grids."""

from typing import NamedTuple

import numpy as np
import pytest
from chunked import values

from dasknu.parallel.chunks.layout import Layout
from dasknu.parallel.fourier.modes import to_grids
from dasknu.physics.fields.given_noise import GivenNoise
from dasknu.physics.fields.noise import Noise
from dasknu.physics.fields.non_gaussianity import with_local_term

BOX = 200.0


class InMemory(NamedTuple):
    field: np.ndarray

    @property
    def n(self):
        return len(self.field)

    def slabs(self, span):
        return (self.field[i : min(i + 3, span[1])] for i in range(*span, 3))


def below(top):
    """The index of the modes up to this wavenumber along each axis."""
    line = np.arange(-top, top + 1)
    return np.ix_(line, line, line[top:])


@pytest.mark.parametrize("side", [4, 9, 16, 25, 40])
@pytest.mark.parametrize("layout", [Layout(1, 1), Layout(3, 2)])
@pytest.mark.parametrize(("is_fixed", "is_inverted"), [(False, False), (True, True)])
def test_a_field_gives_the_modes_it_holds_and_the_seed_the_rest(
    side, layout, is_fixed, is_inverted
):
    field = np.random.default_rng(side).normal(0.3, 1, (side,) * 3).astype("f4")
    rest = Noise(5, is_fixed, is_inverted)
    expected, held = (
        values(rest.modes(16, BOX, Layout()).evaluate()),
        below((min(side, 16) - 1) // 2),
    )
    given = np.fft.rfftn(field.astype("f8"))[held] / side**1.5 * (-1 if is_inverted else 1)
    expected[held] = given / abs(given) if is_fixed else given
    expected[0, 0, 0] = 0
    found = values(GivenNoise(InMemory(field), rest).modes(16, BOX, layout).to_read())
    np.testing.assert_allclose(found, expected, atol=2e-5)


@pytest.mark.parametrize("n", [8, 9, 14])
def test_noise_with_its_nyquist_frequency_is_a_real_field_of_equal_amplitudes(n):
    modes = Noise(3, with_nyquist=True).modes(n, BOX, Layout(2, 2))
    amplitudes = abs(np.fft.fftn(values(*to_grids(modes)))).ravel() / n**3
    np.testing.assert_allclose(amplitudes[1:], 1, rtol=1e-5)
    plain, held = values(Noise(3).modes(n, BOX, Layout()).evaluate()), below((n - 1) // 2)
    np.testing.assert_array_equal(values(modes.evaluate())[held], plain[held])


def curvature(k):
    return np.sqrt(2 * np.pi**2 * 2e-9 / k**3)


@pytest.mark.parametrize(("n", "whole"), [(8, 8), (11, 11), (10, 16), (14, 14)])
@pytest.mark.parametrize("layout", [Layout(1, 1), Layout(2, 2)])
def test_the_local_term_is_the_square_on_a_grid_too_fine_for_aliases(n, whole, layout):
    noise, fine, held = Noise(2, False).modes(whole, BOX, layout), 4 * n, below((n - 1) // 2)
    gaussian = values(noise.evaluate()).astype("c16")
    length = np.sqrt(sum(each**2 for each in held)).clip(1)
    to_phi = 3 / 5 * curvature(2 * np.pi / BOX * length) / BOX**1.5
    phi = np.zeros((fine, fine, fine // 2 + 1), complex)
    phi[held] = gaussian[held] * to_phi
    phi = np.fft.irfftn(phi, norm="forward")
    expected = np.zeros_like(gaussian)
    expected[held] = np.fft.rfftn(-2000 * (phi**2 - np.mean(phi**2)), norm="forward")[held] / to_phi
    found = values(with_local_term(noise, -2000, curvature, n).evaluate()) - gaussian
    assert abs(expected).max() > 0.1
    np.testing.assert_allclose(found, expected, atol=2e-6)

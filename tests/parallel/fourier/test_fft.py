import numpy as np
import pytest
from chunked import LAYOUTS, grid, values

from dasknu.parallel.chunks.layout import Layout
from dasknu.parallel.fourier import fft
from dasknu.parallel.fourier.local_fft import complex_to_complex
from dasknu.parallel.fourier.modes import Table, to_grids, to_modes


def field(n, seed=0):
    return np.random.default_rng(seed).standard_normal((n, n, n)).astype("f4")


@pytest.mark.parametrize("layout", [*LAYOUTS, Layout(4, 3)], ids=str)
@pytest.mark.parametrize("n", [16, 21, 22, 30, 40, 72])
def test_matches_numpy_and_inverts(layout, n):
    fields = [field(n, 1), field(n, 2)]
    spectra = fft.forward([grid(each, layout) for each in fields])
    for original, spectrum, back in zip(fields, spectra, fft.inverse(spectra), strict=True):
        expected = np.fft.rfftn(original.astype("f8")) / n**3
        np.testing.assert_allclose(values(spectrum), expected, atol=2e-8)
        np.testing.assert_allclose(values(back), original, atol=3e-6)


def test_pieces_may_lie_anywhere_in_memory():
    """As Dask delivers them: straight after a header of any length."""
    whole = np.fft.rfft(field(16)).astype("c8")
    parts = [
        np.frombuffer(b"?" * gap + each.tobytes(), "c8", offset=gap).reshape(each.shape)
        for gap, each in enumerate(np.split(whole, [3, 3, 12], axis=1), 1)
    ]
    result = complex_to_complex(parts, (1,), True, True, [5, 11])
    assert [each.shape[1] for each in result] == [5, 11]
    np.testing.assert_allclose(np.hstack(result), np.fft.fft(whole, axis=1) / 16, atol=2e-6)


def waves(n):
    x, y, z = np.meshgrid(*[2 * np.pi * np.arange(n) / n] * 3, indexing="ij")
    return np.sin(3 * x - 5 * y + 2 * z) + np.cos(-4 * x + y) + np.cos(5 * z - y + 1), x, y, z


@pytest.mark.parametrize("layout", LAYOUTS, ids=str)
@pytest.mark.parametrize(("old", "new"), [(12, 40), (40, 12), (15, 18), (18, 13)])
def test_a_field_keeps_its_shape_on_another_grid(layout, old, new):
    source, _, y, _ = waves(old)
    if old > new:
        source = source + np.cos(7 * y)  # beyond the new grid's Nyquist frequency
    (resized,) = to_grids(to_modes(grid(source, layout), 1.0).on(new))
    np.testing.assert_allclose(values(resized), waves(new)[0], atol=5e-6)


@pytest.mark.parametrize("layout", [Layout(), Layout(3, 2)], ids=str)
def test_filters_against_calculus(layout):
    _, x, y, z = waves(14)
    phase, k = 3 * x - 5 * y + 2 * z, 2 * np.pi / 50 * np.array([3, -5, 2])
    wave = to_modes(grid(np.sin(phase) + 7, layout), 50.0)
    logarithm = Table(np.array([0.01, 10]), np.log([0.01, 10]))
    result = values(*to_grids(wave.inverse_laplacian().derivative(1) * 2.0 + wave * logarithm))
    expected = -2 * k[1] / (k @ k) * np.cos(phase) + np.log(k @ k) / 2 * np.sin(phase)
    np.testing.assert_allclose(result, expected, atol=2e-5)

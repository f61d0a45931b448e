import numpy as np
import pytest
from chunked import grid, values
from running import simulate

from dasknu.parallel.layout import Layout
from dasknu.parallel.modes import to_grids, to_modes
from dasknu.physics.background import H0, Background
from dasknu.physics.initial import second_order_growth, second_order_source


def test_the_second_order_source_of_two_waves():
    """Waves at an angle θ give δ₁δ₂ sin²θ; one alone gives nothing."""
    x, y, z = 2 * np.pi / 16 * np.indices((16, 16, 16))
    first, second = np.sin(x + 2 * y), np.cos(y - 2 * z + x)
    source = second_order_source(to_modes(grid(first + second, Layout(3, 2)), 10.0))
    np.testing.assert_allclose(values(*to_grids(source)), first * second * (1 - 9 / 30), atol=1e-5)


@pytest.mark.parametrize("clustering", [1.0, 0.9])
def test_second_order_growth_with_a_smooth_share_of_matter(clustering):
    a = np.geomspace(1e-7, 1, 800)
    size, rate = second_order_growth(Background(a, H0 / np.sqrt(a), 0.0, clustering), 0.1)
    s = (np.sqrt(1 + 24 * clustering) - 1) / 4
    assert size == pytest.approx((s + 0.5) / (3 * s + 0.5), rel=1e-3)
    assert rate == pytest.approx(2 * s, rel=1e-3)


def test_second_order_removes_the_transient_of_a_late_start(tmp_path):
    def skewness(order, start):
        settings = {"initial_conditions__lpt_order": order, "initial_conditions__redshift": start}
        settings |= {"matter__particles": 32, "box_size": 256, "cosmology__sum_m_nu": 1.2}
        tree = simulate(tmp_path / f"{order}-{start}.zarr", output__redshifts=[2], **settings)
        modes = np.fft.rfftn(tree["snapshots/0/matter"].delta)
        k = np.meshgrid(*[np.fft.fftfreq(32, 1 / 32)] * 2, np.arange(17), indexing="ij")
        field = np.fft.irfftn(modes * (np.linalg.norm(k, axis=0) < 4))
        return np.mean(field**3) / np.mean(field**2) ** 2

    early = skewness(2, 49)
    assert abs(skewness(2, 4) - early) < 0.25 * abs(skewness(1, 4) - early)

import numpy as np
import pytest
from chunked import grid, values
from running import simulate

from dasknu.parallel.chunks.layout import Layout
from dasknu.parallel.fourier.modes import to_grids, to_modes
from dasknu.physics.matter.lpt import second_order_growth, second_order_source
from dasknu.physics.universe.background import H0, Background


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


@pytest.mark.slow
def test_the_second_order_is_what_gravity_grows_from_the_first(tmp_path):
    """Half the sum of the displacements of a field and of its negative holds no first order."""
    settings = {"box_size": 256, "matter__particles": 32, "output__redshifts": [1]}
    # A red spectrum, so that the scales that the mesh softens matter little.
    settings |= {"cosmology__n_s": 0.5, "cosmology__A_s": 1e-10, "cosmology__sum_m_nu": 1.2}
    settings |= {"gravity__method": "p3m", "neutrinos__grid": 16, "time_stepping__accuracy": 1}

    def even_parts(order, start):
        mean = 0
        for sign in False, True:
            chosen = {"redshift": start, "lpt_order": order, "invert_phases": sign}
            chosen = {f"initial_conditions__{key}": value for key, value in chosen.items()}
            tree = simulate(tmp_path / f"{order}-{sign}.zarr", **settings, **chosen)
            points = tree["snapshots/0/particles"].to_dataset().sortby("id")
            sites = np.indices((32, 32, 32)).reshape(3, -1).T * 8 + 2
            mean += np.array([(points.position - sites + 128) % 256 - 128, points.velocity]) / 2
        modes = np.fft.rfftn(mean.reshape(2, 32, 32, 32, 3), axes=(1, 2, 3))
        return modes[:, :3, :3, :3].reshape(2, -1)

    for grown, made in zip(even_parts(1, 199), even_parts(2, 1), strict=True):
        assert np.linalg.norm(made - grown) < 0.2 * np.linalg.norm(grown)

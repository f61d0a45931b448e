import numpy as np
import pytest
from chunked import grid, values
from running import simulate

from dasknu.parallel.chunks.layout import Layout
from dasknu.parallel.fourier.modes import to_grids, to_modes
from dasknu.physics.matter import third_order
from dasknu.physics.matter.lpt import second_order_growth, second_order_source, third_order_growth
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


def test_the_third_order_s_products_equal_those_on_a_grid_too_fine_for_aliases():
    n, fine = 8, 32
    k = np.array(np.meshgrid(*[np.fft.fftfreq(fine, 1 / fine)] * 3, indexing="ij"))
    is_held = (abs(k) < n / 2).all(axis=0) & k.any(axis=0)

    def held(field):
        return np.fft.ifftn(np.fft.fftn(field) * is_held).real

    def tide(field):
        return np.fft.ifftn(
            k[:, None] * k / (k**2).sum(0).clip(1) * np.fft.fftn(field), axes=(2, 3, 4)
        ).real

    delta = held(np.random.default_rng(0).normal(0, 8, (fine,) * 3))
    first = tide(delta)
    second = held(delta**2 - np.einsum("ij...,ij...", first, first)) / 2
    both = np.einsum("ik...,jk...->ij...", first, tide(second))
    right = [second, np.linalg.det(first.T).T, (delta * second - np.trace(both)) / 2]
    right += [both[i, j] - both[j, i] for i, j in ((1, 2), (2, 0), (0, 1))]

    *scalars, curl = third_order.sources(to_modes(grid(delta[::4, ::4, ::4], Layout(2, 1)), 10.0))
    for ours, theirs in zip((*scalars, *curl), right, strict=True):
        expected = held(theirs)[::4, ::4, ::4]
        np.testing.assert_allclose(values(*to_grids(ours)), expected, atol=1e-4 * expected.std())


def test_third_order_growth_where_matter_is_all_there_is():
    a = np.geomspace(1e-7, 1, 800)
    sizes, rates = zip(
        *third_order_growth(Background(a, H0 / np.sqrt(a), 0.0, 1.0), 0.1), strict=True
    )
    np.testing.assert_allclose(sizes, [1 / 3, 10 / 21, 1 / 7], rtol=1e-3)
    np.testing.assert_allclose(rates, 3, rtol=1e-3)


def test_the_third_order_s_curl_keeps_the_flow_free_of_vorticity(store):
    """Cauchy's invariant, Σ ∇v_i × ∇x_i over the sites, is zero order by order."""
    k = 2 * np.pi / 128 * np.array(np.meshgrid(*[np.fft.fftfreq(32, 1 / 32)] * 3, indexing="ij"))

    def gradients(vectors):
        """On a twofold grid, so that their products have no aliases."""
        modes = np.fft.fftn(vectors.T.reshape(3, 16, 16, 16), axes=(1, 2, 3))
        padded = np.pad(np.fft.fftshift(modes, (1, 2, 3)), [(0, 0)] + [(8, 8)] * 3)
        return (
            8
            * np.fft.ifftn(
                1j * k * np.fft.ifftshift(padded, (1, 2, 3))[:, None], axes=(2, 3, 4)
            ).real
        )

    def invariant(order, is_inverted):
        chosen = {"redshift": 5, "lpt_order": order, "invert_phases": is_inverted}
        keys = {"initial_conditions": chosen, "output__redshifts": [5], "cosmology__sum_m_nu": 0}
        tree = simulate(store, "--overwrite", execution__chunks=[2, 1], **keys)
        points = tree["snapshots/0/particles"].to_dataset().sortby("id")
        sites = np.indices((16, 16, 16)).reshape(3, -1).T * 8 + 4
        x = (
            gradients((points.position.values - sites + 64) % 128 - 64)
            + np.eye(3)[..., None, None, None]
        )
        total = np.cross(gradients(points.velocity.values), x, axis=1).sum(axis=0)
        return np.fft.fftn(total, axes=(1, 2, 3))[:, :3, :3, :3]

    # The difference for opposite phases holds the odd orders.
    second, third = (np.linalg.norm(invariant(n, False) - invariant(n, True)) for n in (2, 3))
    assert third < 0.15 * second


@pytest.mark.slow
def test_the_third_order_is_what_gravity_grows_from_the_second(tmp_path):
    """Half the difference of the momenta of a field and of its negative holds the odd orders."""
    settings = {"box_size": 128, "matter__particles": 16, "output__redshifts": [2]}
    settings |= {"cosmology__n_s": 0.3, "cosmology__A_s": 3e-10, "cosmology__sum_m_nu": 0}
    settings |= {"gravity__mesh": 32, "gravity__linear_sources": False, "execution__chunks": [2, 1]}

    def odd_parts(order, start):
        half = 0
        for sign in 1, -1:
            chosen = {"redshift": start, "lpt_order": order, "invert_phases": sign < 0}
            keys = settings | {"initial_conditions": chosen, "time_stepping__accuracy": 2}
            tree = simulate(tmp_path / "run.zarr", "--overwrite", **keys)
            half += (
                sign / 2 * tree["snapshots/0/particles"].to_dataset().sortby("id").velocity.values
            )
        return np.fft.fftn(half.reshape(16, 16, 16, 3), axes=(0, 1, 2))[:3, :3, :3].reshape(-1, 3)

    k = np.indices((3, 3, 3)).reshape(3, -1).T
    first, made, grown = odd_parts(2, 2), odd_parts(3, 2), odd_parts(2, 49)
    ours, theirs = (np.sum(k * (each - first), axis=1) for each in (made, grown))
    assert np.linalg.norm(ours - theirs) < 0.3 * np.linalg.norm(theirs)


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

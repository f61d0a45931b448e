"""The kick of chosen particles, slab by slab, against that of all."""

import numpy as np
import pytest
from chunked import chunk_values, grid, particles

from dasknu.parallel.chunks.blocks import blocks_of, map_chunks
from dasknu.parallel.chunks.layout import Layout
from dasknu.parallel.fourier.modes import to_modes
from dasknu.physics.gravity.mesh import SPLINE_SLOPE, Mesh
from dasknu.physics.gravity.motion import MOMENTUM, kick_drift
from dasknu.physics.gravity.selected import kicked_momenta


def every_third(frame):
    return np.arange(len(frame), dtype="u4")[::-3].copy()


@pytest.mark.parametrize(
    ("layout", "options"),
    [
        (Layout(), {}),
        (Layout(3, 2), {"shift": (0.5, 0.5, 0.5)}),
        (Layout(2, 1), {"order": 4, "interlaced": True, "home": 18}),
        (Layout(1, 2), {"order": 3, "gradient_order": SPLINE_SLOPE}),
    ],
)
def test_chosen_particles_get_the_kick_that_all_would(layout, options):
    random, mesh = np.random.default_rng(1), Mesh(40, 50.0, layout, **options)
    frame = particles(
        random.random((5000, 3)), mesh.home or 40, layout, random.normal(size=(5000, 3))
    )
    potential = to_modes(grid(random.normal(size=(40,) * 3), layout), 50.0)
    some = kicked_momenta(frame, map_chunks("test", every_third, frame), mesh, potential, 0.3)
    every = blocks_of(kick_drift(frame, mesh, potential, 0.3, 0.0)[0])
    for ours, theirs in zip(chunk_values(some), chunk_values(every), strict=True):
        for name in MOMENTUM:
            np.testing.assert_allclose(ours[name], theirs[name].values[::-3], atol=1e-5)

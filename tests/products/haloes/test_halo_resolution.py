"""The stored `mass_trusted`, against the pull that the run's gravity gives a halo of that mass."""

import numpy as np
import pytest
from chunked import particles, values
from running import QUICKSTART, simulate

from dasknu.config import load_config
from dasknu.parallel.chunks.layout import Layout
from dasknu.physics.state import Part
from dasknu.physics.universe.background import H0
from dasknu.plan import make_plan

BOX, SIDE = 128, 16


def share_of_newton_s_pull(plan, mass):
    """At half the R200m of an isothermal sphere of this M200m (M☉/h), placed at random."""
    rng, count = np.random.default_rng(0), SIDE**3
    radius = BOX / SIDE * (3 * mass / (800 * np.pi * plan.particle_mass)) ** (1 / 3)
    r, directions = radius * (np.arange(count) + 0.5) / count, rng.normal(size=(count, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    cold, pull = plan.matter.build(Layout()), 1.5 * H0**2 * plan.background.Omega_cb
    points = (rng.random(3) + r[:, None] * directions / BOX) % 1
    part = Part({"particles": particles(points, cold.mesh.n, Layout())}, {"a_kick": 0.9})
    potential = cold.left_to_mesh(cold.contrast(part, 1.0).inverse_laplacian() * pull, 1.0)
    kicked = values(cold.synchronised(part, potential, 1.0)).sort_values("id")
    inward = -(kicked[["px", "py", "pz"]].to_numpy("f8") * directions).sum(axis=1)
    # By Gauss's law, less the mean density of the periodic box.
    newton = pull * (BOX**3 * r / radius / (4 * np.pi * r**2) - r / 3)
    shell = abs(r / radius - 0.5) < 0.1
    return inward[shell].sum() / newton[shell].sum() / cold.integrator.kick(0.9, 1.0, 1.0)


@pytest.mark.parametrize(
    "gravity",
    [{}, {"method": "p3m", "kernel": "plummer", "softening": 0.8, "individual_steps": False}],
    ids=["pm", "p3m"],
)
def test_gravity_binds_a_halo_of_mass_trusted_and_not_one_far_lighter(store, gravity):
    gravity = gravity | {"lattice_mesh": False}
    keys = {"haloes__find": True, "output__redshifts": [49], "gravity": gravity}
    mass = float(simulate(store, **keys)["mass_function"].mass_trusted[-1])
    settings = [f"gravity.{key}={value}" for key, value in gravity.items()]
    settings += [f"box_size={BOX}", f"matter.particles={SIDE}"]
    plan = make_plan(load_config(QUICKSTART, settings))
    assert share_of_newton_s_pull(plan, mass) > 0.8 > share_of_newton_s_pull(plan, mass / 30)


@pytest.mark.parametrize(
    ("gravity", "length", "radii"),
    [
        ({"mesh": 16}, BOX / 16, (4, 6, 10)),
        ({"method": "p3m", "softening": 0.8, "individual_steps": False}, 0.8, (11.2, 11.2, 19.6)),
        ({"method": "p3m", "softening": 0.05, "individual_steps": False}, 0, (0, 0, 0)),
    ],
    ids=["pm", "soft p3m", "p3m"],
)
def test_each_column_is_trusted_from_the_documented_size(store, gravity, length, radii):
    """The sizes are those of docs/haloes.md. At z = 49 the virial density is nearly 18π²."""
    keys = {"haloes__find": True, "output__redshifts": [49], "cosmology__sum_m_nu": 0}
    run = simulate(store, gravity=gravity | {"lattice_mesh": False}, **keys)
    about = run["snapshots/0/haloes"].attrs
    columns = ("Mvir", "v_max", "sigma_v"), ("M500c",), ("concentration", "r_max")
    for names, least, radius in zip(columns, (200, 200, 1000), radii, strict=True):
        within = 18 * np.pi**2 * 4 * np.pi / 3 * (radius * length * SIDE / BOX) ** 3
        for name in names:
            particles = about[f"mass_trusted_{name}"] / about["particle_mass"]
            assert particles == pytest.approx(max(least, within), rel=0.01), name

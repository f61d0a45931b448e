"""P³M against direct summation, and that against Ewald's sum in NumPy."""

from itertools import product

import numpy as np
import pytest
from chunked import particles, values
from running import QUICKSTART, assert_identical, attempt, simulate
from scipy.integrate import cumulative_trapezoid
from scipy.spatial import KDTree
from scipy.special import erfc

from dasknu.config import load_config
from dasknu.errors import InputError
from dasknu.parallel.chunks.layout import Layout
from dasknu.parallel.chunks.lending import inside
from dasknu.parallel.kernels import threads
from dasknu.physics.gravity.pairs.groups import SIZE
from dasknu.physics.gravity.pairs.law import Law
from dasknu.physics.gravity.pairs.pulls import Terms
from dasknu.physics.gravity.pairs.softening import Softening
from dasknu.physics.gravity.pairs.summation import summed
from dasknu.physics.state import Part
from dasknu.physics.universe.background import H0
from dasknu.plan import make_plan

SIDE = 16
BOX = (0, 2**32), (0, 2**32)


def clustered(count, seed=0):
    """Half in haloes of many sizes, some across the walls, and half in the field."""
    rng = np.random.default_rng(seed)
    centres, sizes = rng.random((20, 3)) ** 2, np.geomspace(0.003, 0.05, 20)
    halo = rng.integers(20, size=count // 2)
    members = centres[halo] + sizes[halo, None] * rng.standard_t(4, (count // 2, 3))
    return np.concatenate([members, rng.random((count - count // 2, 3))]) % 1


POINTS = clustered(SIDE**3)


def accelerations(layout, *overrides):
    """On `POINTS`, in units where a particle pulls with 1/r² in a box of side 1."""
    settings = ["box_size=1", f"matter.particles={SIDE}", "gravity.lattice_mesh=false", *overrides]
    # With individual steps, only the outer part would be due between steps.
    settings += ["gravity.individual_steps=false"] * ("gravity.method=p3m" in overrides)
    plan = make_plan(load_config(QUICKSTART, settings))
    cold, pull = plan.matter.build(layout), 1.5 * H0**2 * plan.background.Omega_cb
    frame = particles(POINTS, cold.mesh.n, layout)
    part = Part({"particles": frame}, {"a_kick": 0.9})
    potential = cold.left_to_mesh(cold.contrast(part, 1.0).inverse_laplacian() * pull, 1.0)
    kicked = values(cold.synchronised(part, potential, 1.0)).sort_values("id")
    unit = cold.integrator.kick(0.9, 1.0, 1.0) * pull / (4 * np.pi * len(POINTS))
    return kicked[["px", "py", "pz"]].to_numpy("f8") / unit


@pytest.fixture(scope="module")
def exact():
    return accelerations(Layout(2, 1), "gravity.method=pp")


def fixed(points):
    return list((points.T % 1 * 2**32).astype("u4", order="C"))


def relative_errors(forces, reference):
    return np.linalg.norm(forces - reference, axis=1) / np.linalg.norm(reference, axis=1)


def enclosed(kernel, r, softening):
    """The share of a particle's mass within r, from the density that defines the kernel."""
    if kernel == "plummer":
        return (1 + (softening / r) ** 2) ** -1.5
    u = np.linspace(0, 1, 20001)
    density = 8 / np.pi * np.where(u < 0.5, 1 - 6 * u**2 + 6 * u**3, 2 * (1 - u) ** 3)
    mass = cumulative_trapezoid(4 * np.pi * u**2 * density, u, initial=0)
    return np.interp(r / (2.8 * softening), u, mass)


@pytest.mark.parametrize("kernel", ["spline", "plummer"])
def test_two_particles_pull_as_their_kernel_s_density_says(kernel):
    radius, softening, r = 0.1, 0.004, np.geomspace(2e-4, 0.05, 40)
    found = []
    for each in r:
        x = [np.array([0.3, 0.3 + each * share]) * 2**32 for share in (0.6, 0.0, 0.8)]
        law = Law(radius, Softening(softening, kernel == "spline"), radius)
        found.append(summed([c.astype("u4") for c in x], BOX, law).forces[0, 2] / 0.8)
    cloud = r * (35 - 42 * (r / radius) ** 2 + 15 * (r / radius) ** 4) / (8 * radius**3)
    np.testing.assert_allclose(found + cloud, enclosed(kernel, r, softening) / r**2, rtol=1e-3)


@pytest.mark.parametrize("kernel", ["spline", "plummer"])
def test_direct_summation_against_ewald_s_sum(kernel):
    exact = accelerations(Layout(2, 1), "gravity.method=pp", f"gravity.kernel={kernel}")
    targets, alpha, softening = np.arange(0, len(POINTS), 200), 5.0, 1 / SIDE / 25
    d = (POINTS - POINTS[targets, None] + 0.5) % 1 - 0.5
    r = np.maximum(np.linalg.norm(d, axis=-1, keepdims=True), 1e-4)
    forces = (d * (enclosed(kernel, r, softening) - 1) / r**3).sum(axis=1)
    for image in product((-1, 0, 1), repeat=3):
        r = np.maximum(np.linalg.norm(d + image, axis=-1, keepdims=True), 1e-4)
        screen = erfc(alpha * r) + 2 * alpha * r / np.sqrt(np.pi) * np.exp(-((alpha * r) ** 2))
        forces += ((d + image) * screen / r**3).sum(axis=1)
    k = 2 * np.pi * np.array([each for each in product(range(-6, 7), repeat=3) if any(each)])
    square = (k**2).sum(axis=1)
    waves = np.exp(1j * k @ POINTS.T).sum(axis=1) * np.exp(-1j * POINTS[targets] @ k.T)
    forces += (waves.imag * 4 * np.pi * np.exp(-square / (4 * alpha**2)) / square) @ k
    assert relative_errors(exact[targets], forces).max() < 5e-4


def test_p3m_is_within_one_per_cent_and_conserves_momentum(exact):
    forces = accelerations(Layout(), "gravity.method=p3m")
    assert np.sqrt(np.mean(relative_errors(forces, exact) ** 2)) < 0.01
    for each in forces, exact:
        assert np.abs(each.sum(axis=0)).max() < 1e-6 * np.abs(each).sum()


@pytest.mark.parametrize("layout", [Layout(2, 2), Layout(3, 2), Layout(8, 1)], ids=str)
def test_chunks_do_not_change_the_force(layout):
    settings = "gravity.method=p3m", "gravity.split=5", "gravity.interlaced=true"
    whole = accelerations(Layout(), *settings)
    assert relative_errors(accelerations(layout, *settings), whole).max() < 1e-3


def test_each_refinement_of_the_mesh_lowers_the_error(exact):
    settings = ["gravity.method=p3m", "gravity.assignment=cic", "gravity.influence=plain"]
    errors = []
    for more in (
        "split=4.5",
        "influence=optimal",
        "assignment=tsc",
        "assignment=pcs",
        "interlaced=true",
    ):
        settings.append(f"gravity.{more}")
        errors.append(
            np.sqrt(np.mean(relative_errors(accelerations(Layout(), *settings), exact) ** 2))
        )
    assert (np.diff(errors) < 0).all()


def test_few_of_the_pairs_that_are_evaluated_in_a_halo_are_out_of_reach():
    points, radius = 0.5 + 0.02 * np.random.default_rng(0).standard_t(4, (20_000, 3)), 0.03
    tree = KDTree(points % 1, boxsize=1)
    sums = summed(fixed(points), BOX, Law(radius, Softening(0.001, True), radius))
    # The 27 cells around each particle would hold 3.3 times as many. AVX-512 has larger groups.
    assert 1 < sums.pairs.sum() / tree.count_neighbors(tree, radius) < {8: 2.2, 16: 2.5}[SIZE]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["gravity.method=pp"], "would never finish"),
        (["gravity.method=p3m", "gravity.mesh=8"], "three times gravity.split"),
        (["gravity.method=p3m", "gravity.softening=2"], "tenth of the short-range"),
        (["gravity.softening=0.1"], "has no effect"),
    ],
)
def test_impossible_settings(overrides, message):
    with pytest.raises(InputError, match=message):
        load_config(QUICKSTART, overrides)


@pytest.mark.slow
def test_a_p3m_run_follows_a_pp_run_and_resumes_bit_for_bit(tmp_path):
    settings = {"matter__particles": 12, "box_size": 48, "spectra__mesh": 24, "neutrinos__grid": 12}
    # Only `pp` takes sub-steps for the whole force, so long steps would part the two.
    settings["time_stepping__accuracy"] = 2
    direct = simulate(tmp_path / "pp.zarr", gravity__method="pp", gravity__mesh=24, **settings)
    settings |= {"gravity__method": "p3m", "execution__chunks": [2, 1]}
    tree = simulate(tmp_path / "p3m.zarr", **settings)
    assert tree["steps"].pair_steps.max() > 2
    np.testing.assert_allclose(tree["power"].P_cb[:, :5], direct["power"].P_cb[:, :5], rtol=0.02)
    velocity = tree["snapshots/2/particles"].velocity.values
    assert np.abs(velocity.mean(axis=0)).max() < 1e-3 * velocity.std()
    assert attempt(tmp_path / "again.zarr", **settings, output__redshifts=[49, 1]) == 0
    assert_identical(simulate(tmp_path / "again.zarr", "--resume", **settings), tree)


def pulls(points, radius, softening, kernel="spline"):
    """The separations of all pairs, and the whole short-range force over each distance."""
    d = (points - points[:, None] + 0.5) % 1 - 0.5
    r = np.maximum(np.linalg.norm(d, axis=-1), softening / 20)
    cloud = (35 - 42 * (r / radius) ** 2 + 15 * (r / radius) ** 4) / (8 * radius**3)
    pull = np.maximum(enclosed(kernel, r, softening) / r**3 - cloud, 0) * (r < radius)
    return d, pull * (1 - np.eye(len(points)))


@pytest.mark.parametrize("radius", [0.03, 0.2, 0.3])
@pytest.mark.parametrize("count", [5, 700])
def test_the_sum_finds_every_pair_even_with_three_cells_a_side(radius, count):
    points = clustered(count, seed=3)
    found = summed(fixed(points), BOX, Law(radius, Softening(0.002, True), radius)).forces
    d, pull = pulls(points, radius, 0.002)
    expected = np.column_stack([(d * pull[..., None]).sum(axis=1), pull.sum(axis=1)])
    scales = np.array([1, 1, 1, 1000]) / radius**2
    np.testing.assert_allclose(found / scales, expected / scales, rtol=1e-3, atol=1e-2)


@pytest.mark.parametrize("kernel", ["spline", "plummer"])
@pytest.mark.parametrize("softening", [0.002, 0.01])
def test_the_parts_by_distance_add_up_for_any_rungs(kernel, softening):
    points, radius = clustered(700, seed=4), 0.1
    law = Law(radius, Softening(softening, kernel == "spline"), radius, is_refined=False)
    columns, rungs = np.array(fixed(points)), np.random.default_rng(0).integers(4, size=700)
    total = summed(list(columns), BOX, law.between(1 / 4, 1)).forces[:, :3]
    for rung in range(4):
        part, rows = law.between(1 / 8 / 2**rung, 1 / 4 / 2**rung), np.flatnonzero(rungs >= rung)
        caps = np.where(rungs[rows] == rung, np.inf, Terms.of(part).most).astype("f4")
        arguments = BOX, part._replace(most=np.inf), caps
        forces = summed([each[rows] for each in columns], *arguments).forces[:, :3]
        assert np.abs(forces.sum(axis=0, dtype="f8")).max() < 1e-6 * np.abs(forces).sum()
        total[rows] += forces
    d, pull = pulls(points, radius, softening, kernel)
    each = d * pull[..., None]
    errors = np.linalg.norm(total - each.sum(axis=1), axis=1)
    assert (errors < 1.5e-3 * (np.linalg.norm(each, axis=2).sum(axis=1) + radius**-2)).all()


@pytest.mark.parametrize("spans", [[(0, 0.5), (0, 1)], [(0.3, 0.55), (0.8, 1)]], ids=str)
def test_a_region_s_sum_ignores_the_points_far_from_it(spans):
    points, law = fixed(clustered(5000)), Law(0.04, Softening(0.001, True), 0.04)
    region = [[int(edge * 2**32) for edge in span] for span in spans]
    part, whole, own = summed(points, region, law), summed(points, BOX, law), inside(points, region)
    assert part.targets.sum() == own.sum() > 50
    assert len(part.targets) < 0.9 * len(whole.targets)
    ours, theirs = part.forces[own], whole.forces[own]
    np.testing.assert_allclose(ours[:, :3], theirs[:, :3], rtol=1e-3, atol=0.5)
    # The sum of pulls is rounded while it still holds the particle's great pull on itself.
    rounding = np.spacing(Terms.of(law).central) * 2.0**96
    np.testing.assert_allclose(ours[:, 3], theirs[:, 3], rtol=1e-3, atol=4 * rounding)


def test_the_threads_do_not_change_a_bit_of_the_sum(request):
    request.addfinalizer(lambda: threads.configure(None))
    points, found = fixed(clustered(30_000)), []
    for count in 1, 3, 64:
        threads.configure(count)
        found.append(summed(points, BOX, Law(0.02, Softening(0.001, True), 0.02)).forces)
    np.testing.assert_array_equal(found[0], found[1])
    np.testing.assert_array_equal(found[0], found[2])

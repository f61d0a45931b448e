"""The mass orderings, and lighter species that follow the heaviest one's fluid."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from running import QUICKSTART, assert_equal_to_rounding, assert_identical, attempt, simulate

import dasknu
from dasknu.config import load_config
from dasknu.errors import InputError
from dasknu.plan import make_plan
from dasknu.planning.massless import massless
from dasknu.planning.needs import needs_of

NORMAL = {"cosmology__sum_m_nu": 0.15, "cosmology__ordering": "normal"}


def config(total, ordering, *more):
    sets = f"cosmology.sum_m_nu={total!r}", f"cosmology.ordering={ordering}"
    return load_config(QUICKSTART, [*sets, *more])


@given(st.floats(0.099, 3))
def test_the_masses_have_the_sum_and_the_measured_splittings(total):
    m1, m2, m3 = normal = config(total, "normal").cosmology.masses
    assert (m2**2 - m1**2, m3**2 - m1**2) == pytest.approx((7.49e-5, 2.513e-3))
    m3, m1, m2 = inverted = config(total, "inverted").cosmology.masses
    assert (m2**2 - m1**2, m3**2 - m2**2) == pytest.approx((7.49e-5, -2.484e-3))
    assert (sum(normal), sum(inverted)) == pytest.approx((total, total), rel=1e-12)


@pytest.mark.parametrize(("ordering", "least"), [("normal", 0.05879), ("inverted", 0.09893)])
def test_a_sum_below_the_minimum_is_refused_with_one_that_works(ordering, least):
    for total in 0.0, least - 2e-5:
        with pytest.raises(InputError, match=f"{ordering} ordering's minimum of {least} eV"):
            config(total, ordering)
    assert config(least, ordering).cosmology.masses[0] < 1e-5


def test_an_ordering_is_never_ignored_and_its_twin_is_massless():
    with pytest.raises(InputError, match=r"cosmology\.ordering: has no effect with m_nu"):
        config(0.1, "normal", "cosmology.sum_m_nu=null", "cosmology.m_nu=0.1")
    assert not massless(config(0.1, "normal"), 2e-9).cosmology.to_physics().species


def test_the_normal_ordering_takes_fewer_steps_than_three_equal_masses():
    equal, normal, each = (
        needs_of(make_plan(config(0.06, *keys)))
        for keys in (["degenerate"], ["normal"], ["normal", "neutrinos.fluids=each"])
    )
    assert normal.fluid_steps < equal.fluid_steps < each.fluid_steps / 5
    assert normal.k_trusted_nu == each.k_trusted_nu


def test_followers_that_cluster_on_fine_cells_are_warned_of():
    def is_warned(total, *keys):
        cautions = needs_of(make_plan(config(total, "normal", *keys))).cautions
        return any("neutrinos.fluids: each" in text for text in cautions)

    assert is_warned(0.2, "box_size=64")
    assert not (is_warned(0.2) or is_warned(0.06, "box_size=64"))
    assert not is_warned(0.2, "box_size=64", "neutrinos.fluids=each")


@pytest.mark.slow
def test_the_linear_limit_is_class_s(store):
    linear = {"cosmology__A_s": 2.3e-12, "box_size": 384, "matter__particles": 48}
    tree = simulate(store, **NORMAL | linear | {"time_stepping__accuracy": 1})
    large = tree["power"].to_dataset().isel(k=0)
    np.testing.assert_allclose(large.P_nu, large.P_nu_linear, rtol=0.015)
    np.testing.assert_allclose(large.P_cb, large.P_cb_linear, rtol=0.01)
    # θ/δ of all three at the longest wave.
    k, fluid = 2 * np.pi / 384, tree["snapshots/1/neutrinos"]
    theory = dasknu.linear_theory(dasknu.config_from_dict(tree.attrs["config"]), [1]).isel(
        redshift=0
    )
    theta, delta = ((theory[name] * theory.mass).sum("mass") for name in ("theta_nu", "delta_nu"))
    wave = np.exp(-1j * k * fluid.y.values)[:, None]
    ratio = 1j * k * (fluid.velocity[1].values * wave).sum() / (fluid.delta.values * wave).sum()
    assert ratio == pytest.approx(np.interp(k, theory.k, theta / delta) * 299792.458, rel=0.02)


@pytest.mark.slow
def test_one_fluid_gives_what_three_give(tmp_path):
    settings = NORMAL | {"matter__particles": 48, "box_size": 96, "time_stepping__accuracy": 1}
    one, each = (
        simulate(tmp_path / f"{name}.zarr", neutrinos__fluids=name, **settings)
        for name in ("one", "each")
    )
    assert 3 * one["steps"].fluid_steps.sum() < each["steps"].fluid_steps.sum()
    np.testing.assert_allclose(one["power"].P_cb, each["power"].P_cb, rtol=2e-5)
    np.testing.assert_allclose(one["power"].P_nu[:, :11], each["power"].P_nu[:, :11], rtol=0.025)
    ours, theirs = (run["snapshots/2/neutrinos"].velocity for run in (one, each))
    assert (ours - theirs).std() < 0.05 * theirs.std()


@pytest.mark.slow
def test_followers_resume_and_do_not_depend_on_the_chunks(tmp_path):
    settings = NORMAL | {"gravity__mesh": 32, "neutrinos__grid": 16}
    whole, path = simulate(tmp_path / "whole.zarr", **settings), tmp_path / "run.zarr"
    for _ in range(10):
        assert attempt(path, "--resume", execution__max_wall_time="0.001s", **settings) == 75
    assert_identical(simulate(path, "--resume", **settings), whole)
    cut = simulate(tmp_path / "cut.zarr", execution__chunks=[2, 2], **settings)
    assert_equal_to_rounding(cut, whole)

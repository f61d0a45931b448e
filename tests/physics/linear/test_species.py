"""Thermal species, each with its own mass, temperature and degeneracy."""

import numpy as np
import pytest
from ini_files import assert_same_universe
from running import QUICKSTART, simulate

from dasknu import config_from_dict, linear_theory, load_config
from dasknu.physics.linear import compute_background
from dasknu.physics.universe.cosmology import Species
from dasknu.plan import make_plan
from dasknu.running import twin

CLASS = "h = 0.7\nOmega_b = 0.05\nOmega_m = 0.3\n"
STERILE = "cosmology={m_nu: [0.02, 0.5], deg_nu: [3, 0.8], T_nu: [0.71611, 0.6], N_eff: 3.5}"


def test_species_in_yaml_are_class_s():
    config = load_config(QUICKSTART, [STERILE])
    lists = "N_ncdm = 2\nm_ncdm = 0.02, 0.5\ndeg_ncdm = 3, 0.8\nT_ncdm = 0.71611, 0.6\n"
    assert_same_universe(config, f"{CLASS}{lists}Neff = 3.5")
    assert_same_universe(twin.massless(config, None), f"{CLASS}N_ur = 3.5")


def test_eight_species_and_the_merging_of_equal_ones():
    lists = "m_nu: [.1, .1, .1, .2, .2, .3, 0, .4], T_nu: [.5, .5, .6, .5, .5, .5, .5, .5]"
    config = load_config(QUICKSTART, [f"cosmology={{{lists}, deg_nu: 0.5}}"])
    assert config.cosmology.to_physics().species[:2] == (
        Species(0.1, 1, 0.5),
        Species(0.1, 0.5, 0.6),
    )
    lists = "m_ncdm = .1,.1,.2,.3,.4\nT_ncdm = .5,.6,.5,.5,.5\ndeg_ncdm = 1,.5,1,.5,.5\n"
    assert_same_universe(config, f"{CLASS}N_ncdm = 5\n{lists}Neff = 3.044")


def test_a_mass_sum_on_the_command_line_replaces_the_files_species(tmp_path):
    path = tmp_path / "c.yaml"
    path.write_text(QUICKSTART.read_text().replace("sum_m_nu: 0.3", "m_nu: 1\n  deg_nu: 0.1", 1))
    cosmology = load_config(path, ["cosmology.sum_m_nu=0.3"]).cosmology
    assert cosmology.to_physics().species == (Species(0.1, 3),)


@pytest.mark.slow
def test_a_species_is_followed_by_its_speed_and_not_by_its_mass():
    cold = load_config(QUICKSTART, ["cosmology={m_nu: 0.2, T_nu: 0.358055}"])
    heavy = load_config(QUICKSTART, ["cosmology.m_nu=0.4"])
    assert make_plan(cold).starts == pytest.approx(make_plan(heavy).starts)
    (one,) = compute_background(cold.cosmology.to_physics()).species
    assert (one.mass, one.equivalent_mass) == pytest.approx((0.2, 0.4))


COARSE = {"linear__momentum_bins": 16, "linear__l_max": 16, "linear__k_hierarchy": 0.1}


@pytest.mark.parametrize(
    "method", ["fluid", "linear_grid", "linear_response", "particles", "hybrid"]
)
@pytest.mark.slow
def test_a_sterile_model_keeps_its_linear_response_with_every_method(store, method):
    """scripts/validation/neutrinos/species.py holds finer runs to a direct CLASS run."""
    settings = {"cosmology__m_nu": [0.02, 1], "cosmology__deg_nu": [3, 1], "cosmology__N_eff": 4.06}
    settings |= {"cosmology__A_s": 2e-13, "box_size": 64, "neutrinos__method": method}
    settings |= {"output__redshifts": [3], "output__particles": False, "output__fields": False}
    tree = simulate(store, **settings | COARSE, time_stepping__accuracy=1)
    assert len(tree.attrs["neutrino_start_redshifts"]) == 2
    large = tree["power"].to_dataset().isel(redshift=0, k=0)
    response = large.P_cb_nu / large.P_cb / np.sqrt(large.P_nu_linear / large.P_cb_linear)
    # The particles' noise scatters the response of each of the shell's modes.
    scatter = float(np.sqrt(large.P_nu_noise.fillna(0) / large.P_nu_linear / large.modes))
    assert scatter < 0.025
    assert float(response) == pytest.approx(1, abs=0.01 + 3 * scatter)
    linear = linear_theory(config_from_dict(tree.attrs["config"]), [3])
    assert linear.degeneracy.values.tolist() == [3, 1]

"""Many backgrounds at once, and helium beyond CLASS's table."""

from dataclasses import replace

import classy
import numpy as np
import pytest
from ini_files import config_of

from dasknu.errors import InputError
from dasknu.physics.linear.backgrounds import compute_background, many_backgrounds
from dasknu.physics.linear.boltzmann.helium import beyond_table
from dasknu.physics.universe.cosmology import Cosmology

BASE = Cosmology(0.7, 0.05, 0.96, (0.1, 0.2), Omega_m=0.3, A_s=2e-9, w0=-0.8, wa=-0.5)


def test_a_quick_background_is_near_the_exact_one_and_a_refusal_spares_the_others():
    bad, unread = (replace(BASE, class_parameters=(p,)) for p in (("YHe", 0.9), ("k_pivot", -1)))
    found, a = many_backgrounds([bad, unread, BASE], is_quick=True), np.geomspace(1e-3, 1, 50)
    assert isinstance(found[bad], InputError) and isinstance(found[unread], InputError)
    np.testing.assert_allclose(found[BASE].hubble(a), compute_background(BASE).hubble(a), 1e-6)


@pytest.mark.parametrize(
    ("inside", "outside"),
    [
        ((0.03287, 3.044), (0.032871, 3.044)),
        ((0.0073, 3.044), (0.0072999, 3.044)),
        ((0.022, 6.045), (0.022, 6.047)),
        ((0.03, 0.047), (0.03, 0.045)),
    ],
)
def test_helium_is_fixed_just_where_class_s_table_ends_and_at_its_last_value(inside, outside):
    def helium(omega_b, N_ur):
        cosmo = classy.Class()
        cosmo.set({"omega_b": omega_b, "N_ur": N_ur})
        cosmo.compute(["thermodynamics"])
        return cosmo.get_current_derived_parameters(["YHe"])["YHe"]

    assert beyond_table(*inside) is None
    assert beyond_table(*outside) == pytest.approx(helium(*inside), abs=0.002)
    with pytest.raises(classy.CosmoComputationError, match="helium"):
        helium(*outside)


@pytest.mark.slow
def test_a_class_file_may_have_many_baryons_too(tmp_path):
    text = "h = 0.9\nomega_b = 0.055\nomega_cdm = 0.2\ntau_reio = 0.06"
    cosmology = config_of(tmp_path, text).cosmology.to_physics()
    assert compute_background(cosmology).Omega_b == pytest.approx(0.055 / 0.81)

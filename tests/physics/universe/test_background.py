import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad

from dasknu.errors import InputError
from dasknu.physics.linear import compute_background
from dasknu.physics.linear.boltzmann import parameters
from dasknu.physics.universe.background import H0, Background
from dasknu.physics.universe.cosmology import Cosmology, Species, refused_class_parameter

PAPER = Cosmology(h=0.7, Omega_b=0.05, Omega_m=0.3, A_s=2.3e-9, n_s=1.0, masses=(0.1,) * 3)
TABLE = np.geomspace(1e-7, 1, 801)
A = np.geomspace(1e-4, 1, 23)


def test_einstein_de_sitter_from_plain_arrays():
    background = Background(TABLE, H0 / np.sqrt(TABLE), Omega_b=0.0, Omega_cdm=1.0)
    np.testing.assert_allclose(background.growth(A), A, rtol=1e-7)
    np.testing.assert_allclose(background.growth_rate(A), 1, rtol=1e-7)
    np.testing.assert_allclose(background.tau(A), 2 * np.sqrt(A) / H0, rtol=1e-7)
    np.testing.assert_allclose(background.a_of_tau(2 * np.sqrt(A) / H0), A, rtol=1e-7)


def test_growth_with_radiation_is_the_meszaros_mode():
    matter, radiation = 0.999, 0.001
    hubble = H0 * np.sqrt(matter / TABLE + radiation / TABLE**2)
    background = Background(TABLE, hubble, 0.0, matter, radiation)
    expected = 1 + 1.5 * A * matter / radiation
    np.testing.assert_allclose(background.growth(A), expected / expected[-1], rtol=1e-7)
    np.testing.assert_allclose(background.growth_rate(A), 1 - 1 / expected, rtol=1e-6)


@pytest.mark.parametrize(("total", "Omega_nu"), [(0.15, 0.003286), (0.3, 0.006572), (1.2, 0.02629)])
def test_neutrino_density_of_the_paper(total, Omega_nu):
    background = compute_background(replace(PAPER, masses=(total / 3,) * 3))
    assert background.Omega_nu == pytest.approx(Omega_nu, rel=5e-4)
    assert background.Omega_m == pytest.approx(0.3, abs=1e-10)


def test_expansion_and_neutrinos_match_their_integrals():
    cosmology = replace(PAPER, masses=(0, 0.009, 0.05), Omega_m=None, Omega_cdm=0.25)
    background = compute_background(replace(cosmology, w0=-0.9, wa=0.2))
    assert background.Omega_cb == pytest.approx(0.3, abs=1e-10)

    def moment(species, a, power):
        mass = a * species.mass / species.temperature
        return quad(
            lambda q: q ** (3 - power) * np.hypot(q, mass) ** power / (np.exp(q) + 1), 0, 60
        )[0]

    for a in (1e-4, 0.02, 1.0):
        dark = background.Omega_dark_energy * a ** (-3 * (1 - 0.9 + 0.2)) * np.exp(0.6 * (a - 1))
        density = background.Omega_cb / a**3 + background.Omega_radiation / a**4 + dark
        for one in background.species:
            energy = moment(one, a, 1)
            assert one.w(a) == pytest.approx(moment(one, a, -1) / (3 * energy), rel=1e-5)
            assert one.r(a) == pytest.approx(energy / (a * moment(one, 1, 1)), rel=1e-5)
            density += one.Omega * one.r(a) / a**3
        assert background.hubble(a) == pytest.approx(a * H0 * np.sqrt(density), rel=1e-7)


def test_scalars_arrays_and_pickles_agree():
    background = compute_background(PAPER)
    copy = pickle.loads(pickle.dumps(background))
    for name in ("hubble", "tau", "growth", "growth_rate"):
        scalars = [getattr(copy, name)(float(a)) for a in A]
        np.testing.assert_allclose(getattr(background, name)(A[:, None])[:, 0], scalars, rtol=1e-13)
    for bad in (1.5, 0.0, float("nan"), np.array([0.5, 2.0])):
        with pytest.raises(ValueError, match="outside"):
            background.hubble(bad)


@pytest.mark.parametrize("N_eff", [2.0, 3.0, 3.044, 4.0])
def test_neutrinos_add_up_to_n_eff(N_eff):
    given = parameters.common(replace(PAPER, N_eff=N_eff))
    massive = 3 * (float(given["T_ncdm"]) / (4 / 11) ** (1 / 3)) ** 4
    assert float(given["N_ur"]) >= 0
    assert massive + float(given["N_ur"]) == pytest.approx(N_eff)


def test_species_merge_and_drop_the_massless():
    cosmology = replace(PAPER, masses=(0.05, 0, 1e-6, 0.05, 0.01))
    assert cosmology.species == (Species(0.01, 1), Species(0.05, 2))


def test_class_keys_are_refused_with_a_reason():
    for name in ("Omega_k", "Gamma_dcdm", "f_idm", "Omega_scf", "f_cdi", "H0", "write background"):
        assert refused_class_parameter(name)
    for name in ("alpha_s", "k_pivot", "YHe", "tau_reio", "T_ncdm", "N_ur", "l_max_g"):
        assert refused_class_parameter(name) is None


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sigma8": 0.8}, "exactly one of A_s and sigma8"),
        ({"masses": (-0.1,)}, "not negative"),
        ({"Omega_m": 0.052}, "Omega_m is too small"),
        ({"class_parameters": (("Omega_k", 0.1),)}, "only flat"),
        ({"class_parameters": (("T_ncdm", 0.9),)}, "Raise N_eff"),
        ({"class_parameters": (("alpha_s", "big"),)}, "alpha_s must be a number"),
        ({"class_parameters": (("tau_rieo", 0.05),)}, "did not read tau_rieo"),
        ({"class_parameters": (("YHe", 0.9),)}, r"^CLASS refused this cosmology: Y_He=0.9 out"),
    ],
)
def test_bad_cosmologies_name_their_cause(change, message):
    with pytest.raises(InputError, match=message):
        compute_background(replace(PAPER, **change))

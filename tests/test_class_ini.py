import re

import pytest
from classy import Class
from hypothesis import given
from hypothesis import strategies as st
from snapshots import real_file

from dasknu import InputError, config_from_dict, load_config
from dasknu.physics.linear import compute_background

PLAIN = "h = 0.7\nomega_b = 0.022\nomega_cdm = 0.12\nA_s = 2e-9\nn_s = 0.96\n"


def config_of(folder, text, beside="", *overrides):
    (folder / "my.ini").write_bytes(text if isinstance(text, bytes) else text.encode())
    yaml = f"cosmology: {{class_ini: my.ini{beside}}}\nbox_size: 100\nmatter: {{particles: 16}}\n"
    (folder / "c.yaml").write_text(yaml)
    return load_config(folder / "c.yaml", overrides)


@pytest.mark.parametrize("name", ["planck2018", "abacus_cosm000", "euclid_150meV"])
def test_real_files_give_the_universe_that_class_makes_of_them(tmp_path, name, caplog):
    text = real_file(f"class_ini/{name}.ini").read_text()
    config = config_of(tmp_path, text)
    assert "skipped" in caplog.text
    assert config_from_dict(config.to_dict()) == config
    ours = compute_background(config.cosmology.to_physics())

    entries = dict(re.findall(r"^(\w+) *= *([-+.\de]+)\s", text, re.M))
    background = r"h|H0|[oO]mega_\w+|[NTm]_\w+|deg_ncdm"
    theirs = Class()
    theirs.set({key: value for key, value in entries.items() if re.fullmatch(background, key)})
    theirs.compute(["background"])
    assert ours.Omega_m == pytest.approx(theirs.Omega_m(), rel=2e-5)
    assert ours.Omega_nu == pytest.approx(theirs.Omega_nu, rel=3e-4)
    for a in 1e-4, 0.02:
        assert ours.hubble(a) == pytest.approx(a * theirs.Hubble(1 / a - 1) / theirs.h(), rel=1e-4)
    assert config.cosmology.A_s == float(entries["A_s"])


def test_spellings_defaults_and_keys_beside_the_file(tmp_path, caplog):
    text = "H0 = 70 # km/s/Mpc\r\nln10^{10}A_s = 3\r\nsome remark\r\nYHe = 0.25\r\nOmega_k = 0.\r\n"
    text += (
        "N_ncdm = 2\nm_ncdm = 0.05, 0.01\ndeg_ncdm = 2, 1\nN_ur = 0\nnon linear = halofit\nr =\n"
    )
    text += "Omega_Lambda = 0\nw0_fld = −0.9\n"
    cosmology = config_of(tmp_path, text.encode("utf-16"), ", n_s: 1").cosmology
    assert (cosmology.h, cosmology.n_s, cosmology.w0) == (0.7, 1, -0.9)
    assert cosmology.A_s == pytest.approx(2.00855e-9, rel=1e-5)
    assert cosmology.m_nu == (0.05, 0.05, 0.01)
    assert cosmology.N_eff == pytest.approx(3.0396, abs=1e-4)
    assert cosmology.class_parameters == (("YHe", 0.25),)
    assert "defaults for omega_b, omega_cdm" in caplog.text
    assert config_of(tmp_path, text, "", "cosmology.sum_m_nu=0").cosmology.masses == (0, 0, 0)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("Omega_k = 0.01", "flat"),
        ("Gamma_dcdm = 10", "decaying"),
        ("ic = ad, cdi", "isocurvature"),
        ("100*theta_s = 1.04", "cosmology.h"),
        ("h = 0.6", "twice"),
        ("T_cmb = 2,7", "decimal point"),
        ("w0_fld = -0.9", "Omega_Lambda = 0"),
        ("m_ncdm = 0.06", "N_ncdm is 0"),
        ("N_ncdm = 1", "m_ncdm"),
    ],
)
def test_what_cannot_be_simulated_is_refused_by_name_and_line(tmp_path, line, cause):
    with pytest.raises(InputError) as caught:
        config_of(tmp_path, PLAIN + line)
    for part in "my.ini, line 6", line.split()[0], cause:
        assert part in str(caught.value)


KEYS = "N_ncdm m_ncdm omega_ncdm Omega_ncdm deg_ncdm T_ncdm N_ur T_cmb w0_fld Omega_Lambda ic H0"
VALUES = st.sampled_from(["0", "1", "2", "-1", "0.06", "1e400", "nan", "1, 2", "x"]) | st.text(
    max_size=5
)


@given(
    st.lists(
        st.tuples(st.sampled_from([*KEYS.split(), "ln10^{10}A_s"]) | st.text(max_size=4), VALUES),
        max_size=5,
    )
)
def test_any_file_gives_a_config_or_a_refusal(tmp_path_factory, entries):
    text = PLAIN + "".join(f"{key} = {value}\n" for key, value in entries)
    try:
        assert config_of(tmp_path_factory.mktemp("ini"), text).cosmology.h == 0.7
    except InputError as error:
        assert re.search(r"my\.ini|c\.yaml", str(error))

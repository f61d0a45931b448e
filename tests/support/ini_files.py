"""CLASS .ini files, and what classy itself makes of them."""

import numpy as np
import pytest
from classy import Class

from dasknu import config_from_dict, load_config
from dasknu.physics.linear.boltzmann import parameters

PLAIN = "h = 0.7\nomega_b = 0.022\nomega_cdm = 0.12\nA_s = 2e-9\nn_s = 0.96\n"


def config_of(folder, text, beside="", *overrides):
    (folder / "my.ini").write_bytes(text if isinstance(text, bytes) else text.encode())
    yaml = f"cosmology: {{class_ini: my.ini{beside}}}\nbox_size: 100\nmatter: {{particles: 16}}\n"
    (folder / "c.yaml").write_text(yaml)
    return load_config(folder / "c.yaml", overrides)


def entries_of(text):
    pairs = (line.partition("#")[0].partition("=")[::2] for line in text.split("\n"))
    return {key.strip(): value.strip() for key, value in pairs if value.strip()}


def solved(entries, level="background"):
    cosmo = Class()
    cosmo.set({k: v for k, v in entries.items() if "output" in entries or k not in ("A_s", "n_s")})
    cosmo.compute([level])
    return cosmo


def universe_of(config, level="background"):
    """classy, with the parameters that a run of `config` gives it."""
    assert config_from_dict(config.to_dict()) == config
    return solved(parameters.common(config.cosmology.to_physics()), level)


def assert_same_universe(config, text):
    """To CLASS's own precision: by default, it integrates over momenta to 1e-5."""
    ours, theirs = universe_of(config), solved(entries_of(text))
    for name in "h", "T_cmb", "Neff", "Omega_b", "Omega0_cdm", "Omega_m":
        assert getattr(ours, name)() == pytest.approx(getattr(theirs, name)(), rel=3e-5), name
    assert ours.Omega_nu == pytest.approx(theirs.Omega_nu, rel=5e-5)
    z = [0.5, 2, 49, 1e3, 1e6]
    np.testing.assert_allclose(*([each.Hubble(x) for x in z] for each in (ours, theirs)), rtol=3e-5)

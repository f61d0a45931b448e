"""The commands and code on the pages of the bundled suites, at a small size."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from running import QUICKSTART
from scipy import stats

from dasknu.cli import main

SMALL = "matter.particles=16", "time_stepping.accuracy=0.4", "execution.workers=1"


def follow(page, capsys, *more, seeds=3):
    """Return the names that the page's Python defines. Its last seeds become one more."""
    text, names = (QUICKSTART.parents[1] / "docs" / page).read_text("utf-8"), {}
    sets = [
        f"--set={each}" for each in (*SMALL, f"seeds={seeds}", "execution.dashboard=false", *more)
    ]
    for language, block in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(block, names)
        for line in block.splitlines() if language == "sh" else ():
            line, _, target = re.sub(r"seeds=\d+", f"seeds={seeds + 1}", line).partition(" > ")
            program, action, *words = shlex.split(line)
            capsys.readouterr()
            assert program == "dasknu"
            assert main([action, *sets * (action in ("plan", "suite")), *words]) == 0
            if target:
                Path(target).write_text(capsys.readouterr().out, "utf-8")
    return names


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
def test_the_suppression(capsys):
    ratio = follow("suite-masses.md", capsys, "grid.cosmology.sum_m_nu=[0.3]")["ratio"]
    assert "Finished 2 runs" in capsys.readouterr().out
    assert Path("runs/masses-figures/suppression.png").exists()
    assert Path("runs/masses.png").exists()
    # Well inside the free-streaming scale, the power falls by up to 8 f_ν, and f_ν is 0.022.
    assert ratio.sizes["run"] == 3
    np.testing.assert_allclose(ratio.sel(k=0.1, method="nearest"), 1 - 7 * 0.022, atol=0.025)


@pytest.mark.slow
def test_the_forecast(capsys):
    sizes = "box_size=200", "neutrinos.grid=8", "gravity.method=p3m", "derivative_seeds=2"
    names = follow("forecast.md", capsys, *sizes, "derivatives.cosmology.Omega_m=null", seeds=14)
    assert Path("runs/forecast-figures/corner.png").exists()
    assert Path("runs/forecast-figures/derivatives.png").exists()
    # At a fixed σ8 of all matter, cold matter makes up for the neutrinos: 2/(93.14 eV Ω_m h²).
    assert 0.1 < names["slope"].sel(k=0.15, method="nearest") < 0.2
    assert 0 < names["result"].sigma[0] < np.inf


def test_the_covariance(capsys):
    """In the linear limit, where the shells are Gaussian and independent, and a run is one step."""
    linear = "cosmology.A_s=2.3e-11", "neutrinos.method=linear_grid"
    linear += "initial_conditions.redshift=0.01", "initial_conditions.lpt_order=1"
    sizes = "matter.particles=64", "seeds=10"
    names = follow("suite-covariance.md", capsys, "output.summary=false", *linear, *sizes)
    assert Path("runs/covariance-figures/correlation.png").exists()
    # The mean ratio is a χ² over its degrees of freedom. Its 3σ limits are 0.77 and 1.27.
    runs, shells = names["spectra"].shape
    freedom = (runs - 1) * shells
    low, high = stats.chi2.ppf(stats.norm.cdf([-3, 3]), freedom) / freedom
    assert high < 2 * low, "A variance that is off by a factor of 2 could pass."
    assert low < np.mean(np.diag(names["covariance"]) / names["gaussian"]) < high

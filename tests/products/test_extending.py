"""The architecture page's own examples, each registered with one line, through a whole run."""

import re

import numpy as np
from running import QUICKSTART, assert_identical, attempt, simulate

from dasknu import plan
from dasknu.parallel.chunks.blocks import map_chunks
from dasknu.physics.footprint import Footprint
from dasknu.physics.neutrinos import METHODS, linear_grid
from dasknu.physics.neutrinos.method import Method
from dasknu.physics.neutrinos.recipe import Recipe
from dasknu.products.measurement import Output, Record
from dasknu.store.variables import Variable


def example(name):
    page = (QUICKSTART.parents[1] / "docs" / "architecture.md").read_text("utf-8")
    given = Output, Record, Variable, map_chunks, Footprint, Method, Recipe
    names = {each.__name__: each for each in given} | {"np": np, "__name__": __name__}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    return names[name]


def test_a_new_output_is_stored_and_resumes(tmp_path, monkeypatch):
    monkeypatch.setattr(plan, "OUTPUTS", (*plan.OUTPUTS, example("Extremes")))
    settings = {"neutrinos__method": "linear_grid", "output__redshifts": [49, 19, 9]}
    tree = simulate(tmp_path / "whole.zarr", **settings)
    peaks = [float(each["matter"].delta.max()) for each in tree["snapshots"].children.values()]
    assert tree["extremes"].peak.sel(redshift=[49, 19, 9]).values.ravel().tolist() == peaks
    assert attempt(tmp_path / "again.zarr", **settings | {"output__redshifts": [49, 19]}) == 0
    assert_identical(simulate(tmp_path / "again.zarr", "--resume", **settings), tree)


def test_a_new_method_needs_only_its_line(tmp_path, monkeypatch):
    settings = {"output__redshifts": [19]}
    known = simulate(tmp_path / "known.zarr", neutrinos__method="linear_grid", **settings)
    monkeypatch.setattr(linear_grid, "FromThePage", example("LinearGridRecipe"), raising=False)
    monkeypatch.setitem(METHODS, "fluid", "linear_grid:FromThePage")
    assert_identical(simulate(tmp_path / "new.zarr", **settings), known)

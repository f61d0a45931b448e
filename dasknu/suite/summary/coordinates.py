"""What tells the runs of a summary apart."""

import json
import re
from typing import Any

import numpy as np

from dasknu.parsing.units import Length
from dasknu.store.variables import RUN, Array, Variable
from dasknu.suite.members import Member
from dasknu.suite.reading.varied import key_of

_UNITS = {
    "cosmology.H0": "km/s/Mpc",
    "cosmology.sum_m_nu": "eV",
    "cosmology.m_nu": "eV",
    "cosmology.T_cmb": "K",
    "neutrinos.force_cutoff": "h/Mpc",
    "linear.k_hierarchy": "h/Mpc",
}


STEPPED, STEPS = "stepped_key", "stepped_by"


def units_of_key(key: str) -> str:
    known = key_of(key)
    return "Mpc/h" if known and isinstance(known.kind, Length) else _UNITS.get(key, "1")


def name_of(key: str) -> str:
    """CLASS's names may hold what neither a path nor a list of coordinates can."""
    return re.sub(r"[^\w.-]", "_", key)


def coordinates_of(members: list[Member], keys: list[str]) -> dict[str, Array]:
    """`run`, the varied keys, and any steps from the base, labels and twins."""
    found = {RUN: _column([m.number for m in members], "1", "number of the run's store")}
    for key in keys:
        found[name_of(key)] = _column([m.values[key] for m in members], units_of_key(key), key)
    if any(member.offset for member in members):
        stepped, steps = zip(*(m.offset or ("", 0) for m in members), strict=True)
        found[STEPPED] = _column(list(stepped), "1", "key in which the run differs from the base")
        found[STEPS] = _column(list(steps), "1", "steps of that key from the base")
    if any(member.label is not None for member in members):
        found["label"] = _column([m.label or "" for m in members], "1", "name in the suite's table")
    if any(member.twin for member in members):
        numbers = {member.identity: member.number for member in reversed(members)}
        twins = [numbers[member.twin] if member.twin else -1 for member in members]
        found["twin"] = _column(twins, "1", "run that is this one's massless twin; else -1")
        flags = [member.is_twin for member in members]
        found["is_twin"] = _column(flags, "1", "whether the run is there only as a twin")
    return found


def _column(values: list[Any], units: str, long_name: str) -> Array:
    """Numbers, with NaN for null; or else text, in which a list is JSON."""
    types = set(map(type, values))
    if types in ({bool}, {int}):
        dtype = "bool" if types == {bool} else "i8"
    elif types <= {int, float, type(None)}:
        dtype = "f8"
    else:
        dtype, values = "str", [v if isinstance(v, str) else json.dumps(v) for v in values]
    return Array(Variable((RUN,), dtype, units, long_name), np.array(values, dtype))

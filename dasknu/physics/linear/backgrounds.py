"""The homogeneous universe, from the cache or else from CLASS."""

from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache

import numpy as np

from dasknu.errors import DasknuError, InputError, RunError
from dasknu.physics.linear import cache
from dasknu.physics.linear.boltzmann import parameters
from dasknu.physics.linear.boltzmann.invoke import Arrays, Call, run_class, try_class
from dasknu.physics.universe.background import H0, Background, NeutrinoBackground
from dasknu.physics.universe.cosmology import Cosmology

_LN_A = np.linspace(np.log(1e-7), 0, 801)
_TIMEOUT = 120.0

_QUICK = {"background_Nloga": "2000"}
"""A twentieth of CLASS's rows. H then holds to 1e-6, and takes a quarter of the time."""


def compute_background(cosmology: Cosmology) -> Background:
    """Raises InputError if CLASS refuses the cosmology."""
    return background_from(background_table(cosmology), cosmology)


def many_backgrounds(
    cosmologies: Iterable[Cosmology], is_quick: bool = False
) -> dict[Cosmology, Background | DasknuError]:
    """Each one's background, or why it has none. Those not in the cache share one process.

    Quick ones suit a check, but not a run, whose results must not depend on how it was started.
    """
    found: dict[Cosmology, Background | DasknuError] = {}
    given = {}
    for cosmology in cosmologies:
        try:
            given[cosmology] = (_QUICK if is_quick else {}) | parameters.common(cosmology)
        except InputError as error:
            found[cosmology] = error
    tables = _tables({_name(each): each for each in given.values()})
    for cosmology, each in given.items():
        try:
            table = tables[_name(each)] or background_table(cosmology)
            if isinstance(table, DasknuError):
                raise table
            found[cosmology] = background_from(table, cosmology)
        except DasknuError as error:
            found[cosmology] = error
    return found


def _tables(given: dict[str, parameters.Parameters]) -> dict[str, Arrays | DasknuError | None]:
    """By name. If CLASS crashes or hangs, the new ones are None, since any may be the cause."""
    tables: dict[str, Arrays | DasknuError | None] = {name: cache.load(name) for name in given}
    if missing := [name for name, table in tables.items() if table is None]:
        with suppress(RunError):
            calls = [_call(given[name]) for name in missing]
            results = try_class(calls, threads=1, timeout=_TIMEOUT + 2 * len(calls))
            for name, result in zip(missing, results, strict=True):
                tables[name] = result
                if not isinstance(result, DasknuError):
                    cache.store(name, result)
    return tables


def _name(given: parameters.Parameters) -> str:
    return cache.entry_name("background", given)


def _call(given: parameters.Parameters) -> Call:
    return {"parameters": given, "ln_a": _LN_A.tolist()}


@lru_cache(maxsize=16)
def background_table(cosmology: Cosmology) -> Arrays:
    given = parameters.common(cosmology)
    if (table := cache.load(_name(given))) is None:
        (table,) = run_class([_call(given)], threads=1, timeout=_TIMEOUT)
        cache.store(_name(given), table)
    return table


def background_from(table: Arrays, cosmology: Cosmology) -> Background:
    a, today = np.exp(_LN_A), table["H"][-1]
    Omega = {name: values[-1] / today**2 for name, values in table.items()}
    species = []
    for s, temperature in enumerate(parameters.temperatures(cosmology)):
        one, density = cosmology.species[s], table[f"rho_ncdm[{s}]"]
        w, r = table[f"p_ncdm[{s}]"] / density, a**3 * density / density[-1]
        mean = Omega[f"rho_ncdm[{s}]"], temperature, a, w, r
        species.append(NeutrinoBackground(one.mass, one.count, *mean, one.equivalent_mass))
    radiation = Omega["rho_g"] + Omega.get("rho_ur", 0.0)
    hubble = H0 * a * table["H"] / today
    cdm = cosmology.Omega_cdm
    if cdm is None:
        assert cosmology.Omega_m is not None
        cdm = cosmology.Omega_m - cosmology.Omega_b - sum(one.Omega for one in species)
    if cdm <= 0:
        raise InputError("Omega_m is too small: it leaves no room for cold dark matter.")
    return Background(a, hubble, cosmology.Omega_b, cdm, radiation, species)

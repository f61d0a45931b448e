"""What CLASS makes of a set of its own parameters."""

from dataclasses import dataclass

from dasknu.errors import InputError
from dasknu.physics.linear import cache
from dasknu.physics.linear.boltzmann.invoke import Arrays, Call, run_class
from dasknu.physics.linear.boltzmann.parameters import Parameters, for_reading

_TIMEOUT = 120.0


@dataclass(frozen=True)
class Reading:
    """CLASS's result, without the parameters that it does not read."""

    h: float
    T_cmb: float
    """K."""
    Omega_m: float
    mass: float
    """Of the first massive species, in eV; 0 if there is none."""
    densities: dict[str, float]
    """Today's Ω of each component, under CLASS's name for it, such as `lambda` or `ncdm[0]`."""
    unread: list[str]


def read_by_class(*sets: Parameters) -> list[Reading]:
    """The reading of each set, cached on disk. Raises `InputError` if CLASS refuses one."""
    given = [dict(sorted(for_reading(each).items())) for each in sets]
    name = cache.entry_name("reading", given)
    if (table := cache.load(name)) is None:
        calls = [
            {"parameters": each, "derived": ["h", "Omega_m", *["m_ncdm_in_eV"] * _is_massive(each)]}
            for each in given
        ]
        results = enumerate(_with_any_helium(calls))
        table = {f"{i}/{key}": value for i, arrays in results for key, value in arrays.items()}
        cache.store(name, table)
    readings = []
    for i, each in enumerate(given):
        found = {k[len(f"{i}/") :]: v.tolist() for k, v in table.items() if k.startswith(f"{i}/")}
        densities = {key[4:]: value for key, value in found.items() if key.startswith("rho_")}
        del densities["crit"], densities["tot"]
        # A YHe that was added to the set comes last.
        flags = found["unread"][: len(each)]
        unread = [key for key, flag in zip(each, flags, strict=True) if flag]
        numbers = found["h"], found["T_cmb"], found["Omega_m"], found.get("m_ncdm_in_eV", 0.0)
        readings.append(Reading(*numbers, densities, unread))
    return readings


def _with_any_helium(calls: list[Call]) -> list[Arrays]:
    """Beyond CLASS's table, a run fixes YHe. Here only 100*theta_s depends on it, and barely."""
    try:
        return run_class(calls, threads=1, timeout=_TIMEOUT)
    except InputError as error:
        if "fix YHe" not in str(error):
            raise
    fixed = [call | {"parameters": call["parameters"] | {"YHe": "0.25"}} for call in calls]
    return run_class(fixed, threads=1, timeout=_TIMEOUT)


def _is_massive(parameters: Parameters) -> bool:
    return float(parameters.get("N_ncdm", 0)) > 0

"""What a store holds of the multipoles, and how far they can be trusted."""

from collections.abc import Mapping
from math import pi
from typing import Any

from dasknu.store.variables import Array, Variable

MULTIPOLES_REACH = 0.18
"""Of the particles' Nyquist frequency. They lack the velocities of shorter waves, which would damp
the power along the line of sight. `scripts/validation/gravity/convergence.py` measures that."""

ELL = Variable(("ell",), "i8", "1", "order of the multipole")


def _multipoles(long_name: str) -> Variable:
    return Variable(("redshift", "ell", "k"), "f8", "(Mpc/h)^3", long_name)


MULTIPOLES = {
    "ell": ELL,
    "P_cb_multipoles": _multipoles("multipoles of cold matter in redshift space, along z"),
    "P_cb_multipoles_linear": _multipoles("Kaiser's multipoles of cold matter, on the same modes"),
    "aH": Variable(
        ("redshift",), "f8", "km/s/(Mpc/h)", "H/(1 + z), which turns velocity into distance"
    ),
}


def k_trusted(config: Mapping[str, Any], k_trusted_cb: Any) -> Any:
    """Up to where (h/Mpc) they hold to about 5% of the monopole, for a store's `config`."""
    nyquist = pi * config["matter"]["particles"] / config["box_size"]
    return k_trusted_cb.clip(max=MULTIPOLES_REACH * nyquist)


def summary_limit(store: Any, multipoles: str) -> dict[str, Array]:
    """`k_trusted` for a suite's summary, if a run's Zarr group holds the array `multipoles`."""
    if multipoles not in store:
        return {}
    variable = Variable(("redshift",), "f8", "h/Mpc", "up to where the multipoles hold to about 5%")
    limits = k_trusted(store.attrs["config"], store["power/k_trusted_cb"][:])
    return {"power/k_trusted_multipoles": Array(variable, limits)}

"""Cosmological simulations with massive neutrinos, on Dask.

The names in `__all__` are the public interface. Everything else may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dasknu.errors import DasknuError, InputError, RunError, RunStopped

if TYPE_CHECKING:
    from dasknu.driver.analysis.estimators import field_spectrum, particle_spectrum
    from dasknu.driver.analysis.runs import open_run
    from dasknu.driver.analysis.transfer_functions import linear_theory
    from dasknu.driver.config import Config, config_from_dict, load_config
    from dasknu.driver.running.api import simulate

__all__ = [
    "Config",
    "DasknuError",
    "InputError",
    "RunError",
    "RunStopped",
    "config_from_dict",
    "field_spectrum",
    "linear_theory",
    "load_config",
    "open_run",
    "particle_spectrum",
    "simulate",
]

# Imported on first use, so that the command line starts quickly.
_HOMES = {
    "Config": "config",
    "config_from_dict": "config",
    "load_config": "config",
    "field_spectrum": "analysis.estimators",
    "particle_spectrum": "analysis.estimators",
    "linear_theory": "analysis.transfer_functions",
    "open_run": "analysis.runs",
    "simulate": "running.api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'dasknu' has no attribute {name!r}")
    return getattr(import_module(f"dasknu.driver.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

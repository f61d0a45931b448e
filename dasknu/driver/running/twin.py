"""A run and, on request, its massless twin: the same phases, Ω_m, A_s and N_eff."""

import logging
import shlex
from collections.abc import Callable
from contextlib import AbstractContextManager

from dasknu.driver.config import Config, config_from_dict
from dasknu.driver.running.admission import admit
from dasknu.driver.running.simulate import simulate
from dasknu.driver.running.stopping import StopRule
from dasknu.driver.store.location import folder_at
from dasknu.driver.store.migration import continued
from dasknu.driver.store.root import read_root
from dasknu.errors import InputError
from dasknu.parallel.clusters.cluster import Cluster
from dasknu.physics.linear import compute_background
from dasknu.physics.linear.boltzmann.parameters import effective_number

logger = logging.getLogger(__name__)


def massless(config: Config, A_s: float | None) -> Config:
    """The twin. `A_s` is the run's, which only linear theory knows if the config gives sigma8."""
    data, physics = config.to_dict(), config.cosmology.to_physics()
    cosmology = data["cosmology"]
    cosmology |= {"sum_m_nu": 0, "m_nu": None, "N_eff": effective_number(physics)}
    cosmology |= {"T_nu": None, "deg_nu": None}
    cosmology |= {
        "Omega_m": physics.Omega_m or compute_background(physics).Omega_m,
        "Omega_cdm": None,
    }
    if A_s:
        cosmology |= {"A_s": A_s, "sigma8": None}
    for name in "T_ncdm", "N_ur":
        cosmology["class_parameters"].pop(name, None)
    data["output"]["path"] = f"{config.output.path.rstrip('/').removesuffix('.zarr')}-massless.zarr"
    return config_from_dict(data)


def check_twin(config: Config) -> None:
    """Raises `InputError` if the run can have no twin."""
    if not config.cosmology.to_physics().species:
        raise InputError("--massless-twin: this cosmology is massless already.")
    if config.initial_conditions.file:
        raise InputError(
            "--massless-twin: initial_conditions.file holds the matter of this cosmology only."
        )


def twin_of(config: Config) -> Config:
    """The twin of the run in the config's store."""
    attributes = read_root(folder_at(config.output.path))["attributes"]
    return massless(continued(config, attributes), attributes["A_s"])


def simulate_all(
    config: Config,
    connect: Callable[[], AbstractContextManager[Cluster]],
    stop: StopRule,
    overwrite: bool,
    resume: bool,
    with_twin: bool,
) -> None:
    if not with_twin:
        simulate(config, connect, stop, overwrite, resume)
        return
    check_twin(config)
    twin = massless(config, config.cosmology.A_s)
    if not resume:
        admit(twin, folder_at(twin.output.path), overwrite, resume)
    simulate(config, connect, stop, overwrite, resume)
    logger.info("\nThe massless twin")
    stop.deferring = False
    twin = twin_of(config)
    simulate(twin, connect, stop, overwrite, resume)
    words = shlex.join([config.output.path, "--relative-to", twin.output.path])
    logger.info("For the suppression: dasknu plot %s", words)

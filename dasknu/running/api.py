"""Running a simulation from Python."""

import os
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from typing import Any

import xarray as xr
from distributed import Client

from dasknu.analysis.runs import open_run
from dasknu.config import Config
from dasknu.config.load import as_config
from dasknu.parallel.clusters.cluster import adopt, connect
from dasknu.plan import cluster_options
from dasknu.products.measured.functions import checked_functions
from dasknu.products.measured.snapshot import Snapshot
from dasknu.running import twin
from dasknu.running.stopping import StopRule


def simulate(
    config: Config | Mapping[str, Any] | str | os.PathLike[str],
    *,
    client: Client | None = None,
    overwrite: bool = False,
    resume: bool = False,
    massless_twin: bool = False,
    measure: Mapping[str, Callable[[Snapshot], xr.Dataset]] | None = None,
) -> xr.DataTree:
    """Run a config, or the file or mapping of one, and return the run, opened lazily.

    The options are those of `dasknu simulate`. It runs on `client`, or else on a cluster of its
    own, and logs to the logger "dasknu". Raises `InputError`, `RunError` or `RunStopped`.

    At each output, every function in `measure` is called with a `Snapshot`. The `xarray.Dataset`
    that it returns is stored in the group `measured/NAME`, where NAME is its key.
    """
    config = as_config(config)
    options, functions = cluster_options(config), checked_functions(measure)

    def cluster() -> Any:
        return connect(options) if client is None else nullcontext(adopt(client, options))

    with StopRule(config.execution.max_wall_time).listening() as stop:
        twin.simulate_all(config, cluster, stop, overwrite, resume, massless_twin, functions)
    return open_run(config.output.path)

"""Running a suite from Python."""

import os
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from typing import Any

import xarray as xr
from distributed import Client

from dasknu.parallel.clusters.cluster import adopt, connect
from dasknu.plan import cluster_options
from dasknu.products.measured.functions import checked_functions
from dasknu.products.measured.snapshot import Snapshot
from dasknu.running.stopping import StopRule
from dasknu.store.location import folder_at
from dasknu.suite.needs import check
from dasknu.suite.reading.suite_file import load_suite
from dasknu.suite.reports.ensembles import open_summary
from dasknu.suite.simulate import options_for, simulate_all


def simulate_suite(
    suite: Mapping[str, Any] | str | os.PathLike[str],
    *,
    client: Client | None = None,
    overwrite: bool = False,
    resume: bool = False,
    massless_twin: bool = False,
    measure: Mapping[str, Callable[[Snapshot], xr.Dataset]] | None = None,
) -> xr.DataTree:
    """Run a suite, given as its file or as a mapping, and return its summary, opened lazily.

    The options are those of `dasknu suite`, and `measure` is as for `simulate`. It runs on
    `client`, or else on a cluster of its own, and logs to the logger "dasknu". Raises `InputError`,
    `RunStopped`, or at the end `RunError` if any run has failed.
    """
    functions = checked_functions(measure)
    checked = check(load_suite(suite, massless_twin=massless_twin), resume, functions)

    def cluster() -> Any:
        if client is None:
            return connect(options_for(checked))
        return nullcontext(adopt(client, cluster_options(checked.config)))

    with StopRule(checked.config.execution.max_wall_time).listening() as stop:
        simulate_all(checked, cluster, stop, overwrite, resume)
    return open_summary(folder_at(checked.suite.path))

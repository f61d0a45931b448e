"""What each command does. Each imports what it needs, so that `--help` is quick."""

import argparse
import json
import logging
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dasknu.errors import InputError
from dasknu.parallel.clusters.mpi import launcher

if TYPE_CHECKING:
    from dasknu.driver.config import Config

logger = logging.getLogger(__name__)


def _config(arguments: argparse.Namespace) -> "Config":
    from dasknu.driver.config import load_config

    overrides = list(arguments.set)
    if getattr(arguments, "output", None) is not None:
        overrides.append(f"output.path={json.dumps(arguments.output, ensure_ascii=False)}")
    return load_config(arguments.config, overrides)


def _on_cluster(arguments: argparse.Namespace, job: Any) -> None:
    """Call `job(config, connect, stop)` in the one process that drives."""
    from dasknu.driver.running.stopping import StopRule
    from dasknu.parallel.clusters.interpreter import tune_process

    if (ranks := launcher.launched_by_mpi()) and not arguments.mpi:
        # The first copy speaks for all: if only one runs, it is that one.
        if launcher.size_and_rank()[1]:
            raise SystemExit(InputError.exit_code)
        raise InputError(
            f"{ranks} copies of dasknu were launched, and each would do the whole run. "
            "Add --mpi to make them one cluster, or launch a single copy."
        )
    tune_process()
    stop, configs = StopRule(), []

    def options() -> Any:
        configs.append(_config(arguments))
        from dasknu.driver.planning.plan import cluster_options

        stop.limit = configs[0].execution.max_wall_time
        flags = {name: getattr(arguments, name) for name in ("scheduler", "scheduler_file", "mpi")}
        chosen = cluster_options(configs[0], **flags)
        chosen.check()
        return chosen

    if arguments.mpi:
        from dasknu.parallel.clusters.mpi.job import run_under_mpi

        def drive(cluster: Any) -> int:
            job(configs[0], partial(nullcontext, cluster), stop)
            return 0

        with stop.listening() if launcher.is_reporting_rank() else nullcontext():
            run_under_mpi(options, drive)
        return
    with stop.listening():
        chosen = options()
        from dasknu.parallel.clusters.cluster import connect

        job(configs[0], partial(connect, chosen), stop)


def simulate(arguments: argparse.Namespace) -> None:
    def job(config: "Config", connect: Any, stop: Any) -> None:
        from dasknu.driver.running.twin import simulate_all

        simulate_all(
            config, connect, stop, arguments.overwrite, arguments.resume, arguments.massless_twin
        )

    _on_cluster(arguments, job)


def linear(arguments: argparse.Namespace) -> None:
    def job(config: "Config", connect: Any, _: Any) -> None:
        from dasknu.driver.planning.plan import make_plan
        from dasknu.driver.running.simulate import linear_theory

        planned = make_plan(config)
        with connect() as cluster:
            linear_theory(planned, cluster)

    _on_cluster(arguments, job)


def plan(arguments: argparse.Namespace) -> None:
    config = _config(arguments)
    from dasknu.driver.planning.needs import needs_of
    from dasknu.driver.planning.plan import make_plan

    planned = make_plan(config)
    if config.initial_conditions.file:
        from dasknu.driver.gadget.initial_conditions import file_cautions, with_file_checked

        needs = needs_of(with_file_checked(planned))
        needs.cautions.extend(file_cautions(planned))
    else:
        needs = needs_of(planned)
    print(json.dumps(needs.to_dict(), indent=2) if arguments.json else needs.describe())
    for caution in needs.cautions:
        logger.warning(caution)


def status(arguments: argparse.Namespace) -> None:
    config = _config(arguments)
    from dasknu.driver.running.status import status_of

    if arguments.overwrite:
        raise InputError(
            "--overwrite: status and the job script go on from what is saved. "
            "Delete the store instead, or choose another --output."
        )
    print(status_of(config, arguments.massless_twin))


def job_script(_: argparse.Namespace) -> None:
    print(Path(__file__).with_name("slurm_job.sh").read_text("utf-8"), end="")


def example(arguments: argparse.Namespace) -> None:
    from dasknu.driver.cli import examples

    print(examples.text_of(arguments.name).rstrip() if arguments.name else examples.listing())


def info(arguments: argparse.Namespace) -> None:
    from dasknu.driver.analysis.info import describe
    from dasknu.driver.store.location import folder_at

    print(describe(folder_at(arguments.RUN)))


def power(arguments: argparse.Namespace) -> None:
    from dasknu.driver.analysis import tables

    name = arguments.RUN
    if "://" in name or Path(name).expanduser().is_dir() or name.rstrip("/").endswith(".zarr"):
        if arguments.mesh is not None:
            raise InputError("--mesh is for GADGET snapshots. A run measures on its spectra.mesh.")
        if arguments.h is not None:
            raise InputError("--h is for SWIFT's snapshots. A run knows its own: remove it.")
        print(tables.run_table(name, arguments.redshift, arguments.relative_to))
    elif arguments.relative_to is not None:
        raise InputError(f"--relative-to compares two runs, and {name} is not one.")
    else:
        print(tables.snapshot_table(name, arguments.redshift, arguments.mesh, arguments.h))


def plot(arguments: argparse.Namespace) -> None:
    from dasknu.driver.analysis.figures import plot as draw

    print(*draw(arguments.RUN, arguments.relative_to, arguments.output, arguments.format), sep="\n")


def export(arguments: argparse.Namespace) -> None:
    from dasknu.driver.analysis.runs import open_run, output_index
    from dasknu.driver.gadget.export import export as write

    target, options = (
        Path(arguments.output).expanduser(),
        (arguments.overwrite, arguments.particles_per_file),
    )
    run = open_run(arguments.RUN)
    snapshot = run[f"snapshots/{output_index(run, arguments.redshift)}"]
    print(*write(run, snapshot, target, *options), sep="\n")

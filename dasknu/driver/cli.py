"""The command line. Each command imports what it needs, so that `--help` is quick."""

import argparse
import json
import logging
import os
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from functools import partial
from typing import TYPE_CHECKING, Any

from dasknu.errors import DasknuError, InputError, RunError, RunStopped
from dasknu.parallel import launcher

if TYPE_CHECKING:
    from dasknu.driver.config import Config

logger = logging.getLogger("dasknu")


class _Console(logging.Handler):
    """Prints to whatever the streams are at the time, so that a progress bar can catch them."""

    def emit(self, record: logging.LogRecord) -> None:
        try:
            if record.levelno < logging.WARNING:
                print(record.getMessage(), flush=True)
            else:
                print(f"warning: {record.getMessage()}", file=sys.stderr, flush=True)
        except OSError:
            pass  # A closed terminal or a full log file is no reason to lose a run.


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="dasknu",
        description="Cosmological simulations with massive neutrinos.",
        epilog="Exit codes: 0 done; 2 bad input; 1 the run failed; 75 stopped, to be resumed.",
    )
    parser.add_argument("--version", action="store_true", help="print the version")
    commands = parser.add_subparsers(metavar="COMMAND")

    def command(name: str, action: Any, summary: str, config: bool = False) -> Any:
        sub = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        sub.set_defaults(action=action)
        if config:
            sub.add_argument("config", metavar="CONFIG", help="a YAML file")
            text = "change a key of the config; may be repeated"
            sub.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help=text)
        return sub

    run = command("simulate", _simulate, "run a simulation", config=True)
    run.add_argument("--output", metavar="PATH", help="the store, in place of output.path")
    run.add_argument("--overwrite", action="store_true", help="replace the store's earlier run")
    run.add_argument("--resume", action="store_true", help="go on from the store's checkpoint")
    plan = command("plan", _plan, "check a config; print the memory, disk and steps it needs", True)
    plan.add_argument("--json", action="store_true", help="print JSON, with sizes in bytes")
    linear = command("linear", _linear, "compute and cache linear theory only", config=True)
    for sub in run, linear:
        sub.add_argument("--scheduler", metavar="ADDRESS", help="join this Dask cluster")
        sub.add_argument("--scheduler-file", metavar="FILE", help="join the cluster in this file")
        sub.add_argument("--mpi", action="store_true", help="form a cluster from the MPI ranks")
    example = command("example", _example, "list the bundled configs, or print one")
    example.add_argument("name", nargs="?", metavar="NAME")
    command("info", _info, "say what a store holds and how its run went").add_argument("RUN")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    parser = _parser()
    arguments = parser.parse_args(argv)
    if arguments.version:
        from importlib.metadata import version

        print(f"dasknu {version('dasknu')}")
        return 0
    if "action" not in arguments:
        parser.error("name a command")
    for stream in sys.stdout, sys.stderr:
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    console, level = _Console(), logger.level
    logger.addHandler(console)
    logger.setLevel(logging.INFO)
    try:
        arguments.action(arguments)
    except KeyboardInterrupt as error:
        print(f"Stopped by {str(error) or 'SIGINT'}, with no new checkpoint.", file=sys.stderr)
        return RunStopped.exit_code
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (DasknuError, MemoryError) as error:
        failure = error if isinstance(error, DasknuError) else RunError("out of memory")
        prefix = {RunStopped.exit_code: "", RunError.exit_code: "error: the run failed: "}
        if launcher.is_reporting_rank():
            text = f"{prefix.get(failure.exit_code, 'error: ')}{failure}"
            print(text if text.endswith((".", "?")) else f"{text}.", file=sys.stderr)
        return failure.exit_code
    finally:
        logger.removeHandler(console)
        logger.setLevel(level)
    return 0


def _config(arguments: argparse.Namespace) -> "Config":
    from dasknu.driver.config import load_config

    overrides = list(arguments.set)
    if getattr(arguments, "output", None) is not None:
        overrides.append(f"output.path={json.dumps(arguments.output, ensure_ascii=False)}")
    return load_config(arguments.config, overrides)


def _on_cluster(arguments: argparse.Namespace, job: Any) -> None:
    """Call `job(config, connect, stop)` in the one process that drives."""
    from dasknu.driver.stopping import StopRule
    from dasknu.parallel.process import tune_process

    if (ranks := launcher.launched_by_mpi()) and not arguments.mpi:
        raise InputError(
            f"{ranks} copies of dasknu were launched, and each would do the whole run. "
            "Add --mpi to make them one cluster, or launch a single copy."
        )
    tune_process()
    stop, configs = StopRule(), []

    def options() -> Any:
        configs.append(_config(arguments))
        from dasknu.driver.choices import cluster_options

        stop.limit = configs[0].execution.max_wall_time
        flags = {name: getattr(arguments, name) for name in ("scheduler", "scheduler_file", "mpi")}
        chosen = cluster_options(configs[0], **flags)
        chosen.check()
        return chosen

    if arguments.mpi:
        from dasknu.parallel.mpi import run_under_mpi

        def drive(cluster: Any) -> int:
            job(configs[0], partial(nullcontext, cluster), stop)
            return 0

        with stop.listening() if launcher.is_reporting_rank() else nullcontext():
            run_under_mpi(options, drive)
        return
    with stop.listening():
        chosen = options()
        from dasknu.parallel.cluster import connect

        job(configs[0], partial(connect, chosen), stop)


def _simulate(arguments: argparse.Namespace) -> None:
    def job(*args: Any) -> None:
        from dasknu.driver.simulate import simulate

        simulate(*args, overwrite=arguments.overwrite, resume=arguments.resume)  # type: ignore[misc]

    _on_cluster(arguments, job)


def _linear(arguments: argparse.Namespace) -> None:
    def job(config: "Config", connect: Any, _: Any) -> None:
        from dasknu.driver.simulate import linear_theory

        with connect() as cluster:
            linear_theory(config, cluster)

    _on_cluster(arguments, job)


def _plan(arguments: argparse.Namespace) -> None:
    config = _config(arguments)
    from dasknu.driver.plan import make_plan

    plan = make_plan(config)
    print(json.dumps(plan.to_dict(), indent=2) if arguments.json else plan.describe())
    for caution in plan.cautions:
        logger.warning(caution)


def _example(arguments: argparse.Namespace) -> None:
    from dasknu.driver import examples

    print(examples.text_of(arguments.name).rstrip() if arguments.name else examples.listing())


def _info(arguments: argparse.Namespace) -> None:
    from dasknu.driver.info import describe
    from dasknu.driver.store.folder import Folder

    print(describe(Folder.at(arguments.RUN)))

"""The command line: its arguments, its printing, and its exit codes."""

import argparse
import logging
import os
import sys
from collections.abc import Sequence
from typing import Any

from dasknu.cli import cluster_flags, commands, export, fisher, haloes, power
from dasknu.errors import DasknuError, RunError, RunStopped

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
    choices = parser.add_subparsers(metavar="COMMAND")

    def command(name: str, action: Any, summary: str, config: bool = False) -> Any:
        sub = choices.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        sub.set_defaults(action=action)
        if config:
            metavar = "SUITE" if name == "suite" else "CONFIG"
            sub.add_argument("config", metavar=metavar, help="a YAML file")
            text = "change a key of the config; may be repeated"
            sub.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help=text)
        return sub

    run = command("simulate", commands.simulate, "run a simulation", config=True)
    text = "run many simulations from one file; plan, status, info and plot take a suite too"
    suite = command("suite", commands.suite, text, config=True)
    text = "say what simulate, with these arguments, has saved so far"
    status = command("status", commands.status, text, config=True)
    for sub in run, suite, status:
        text = "the store, in place of output.path; or a suite's folder, in place of its path"
        sub.add_argument("--output", metavar="PATH", help=text)
        for flag, text in (
            ("--overwrite", "replace what an earlier try left there"),
            ("--resume", "go on from what an earlier try saved there"),
        ):
            shown = argparse.SUPPRESS if sub is status else text
            sub.add_argument(flag, action="store_true", help=shown)
        text = "then run the same phases, Omega_m and A_s with massless neutrinos"
        sub.add_argument("--massless-twin", action="store_true", help=text)
    plan = command(
        "plan", commands.plan, "check a config; print the memory, disk and steps it needs", True
    )
    plan.add_argument("--json", action="store_true", help="print JSON, with sizes in bytes")
    for sub in run, suite, status, plan:
        text = (
            "at each output, call this function of your own and store its result; may be repeated"
        )
        metavar = "[NAME=]MODULE:FUNCTION"
        sub.add_argument("--measure", action="append", default=[], metavar=metavar, help=text)
    linear = command("linear", commands.linear, "compute and cache linear theory only", config=True)
    for sub in run, suite, status, linear:
        cluster_flags.add_to(sub)
    command("job-script", commands.job_script, "print a Slurm job that resumes itself")
    example = command("example", commands.example, "list the bundled configs, or print one")
    example.add_argument("name", nargs="?", metavar="NAME")
    command("info", commands.info, "say what a store holds and how its run went").add_argument(
        "RUN"
    )

    plot = command("plot", commands.plot, "draw a run's spectra, slices and suppression")
    plot.add_argument("RUN")
    plot.add_argument("--relative-to", metavar="RUN", help="divide by this run's spectra")
    plot.add_argument("--output", metavar="FOLDER", help="default: NAME-figures, beside NAME.zarr")
    plot.add_argument("--format", choices=["png", "pdf", "svg"], default="png")
    for each in power, fisher, haloes, export:
        each.add_to(command)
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
        prefix = {RunStopped.exit_code: "", RunError.exit_code: "failed: "}
        text = f"{prefix.get(failure.exit_code, 'error: ')}{failure}"
        print(text if text.endswith((".", "?")) else f"{text}.", file=sys.stderr)
        return failure.exit_code
    finally:
        logger.removeHandler(console)
        logger.setLevel(level)
    return 0

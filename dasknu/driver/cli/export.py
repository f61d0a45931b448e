"""`dasknu export`."""

import argparse
from collections.abc import Callable
from pathlib import Path

from dasknu.errors import InputError


def add_to(command: Callable[..., argparse.ArgumentParser]) -> None:
    sub = command("export", export, "write a run's particles or sky maps for other tools")
    sub.add_argument("RUN")
    text = "of the particles, by default the last output's; or of the sources, to write only kappa"
    sub.add_argument("--redshift", type=float, metavar="Z", help=text)
    sub.add_argument("--format", choices=["gadget-hdf5", "healpix-fits"], default="gadget-hdf5")
    sub.add_argument("--output", metavar="FILE", required=True)
    sub.add_argument("--overwrite", action="store_true", help="replace existing files")
    sub.add_argument("--particles-per-file", type=int, metavar="N")


def export(arguments: argparse.Namespace) -> None:
    from dasknu.driver.analysis.runs import open_run, output_index

    target, per_file = Path(arguments.output).expanduser(), arguments.particles_per_file
    run = open_run(arguments.RUN)
    if arguments.format == "healpix-fits":
        from dasknu.driver.analysis.sky import fits

        if per_file is not None:
            raise InputError("--particles-per-file has no effect with --format healpix-fits.")
        paths = fits.export(run, arguments.redshift, target, arguments.overwrite)
    else:
        from dasknu.driver.gadget import export as gadget

        snapshot = run[f"snapshots/{output_index(run, arguments.redshift)}"]
        per_file = gadget.PER_FILE if per_file is None else per_file
        paths = gadget.export(run, snapshot, target, arguments.overwrite, per_file)
    print(*paths, sep="\n")

"""`dasknu export`."""

import argparse
import logging
from collections.abc import Callable
from pathlib import Path

from dasknu.errors import InputError

logger = logging.getLogger(__name__)

_SUFFIXES = {"gadget-hdf5": (".hdf5", ".h5", ".hdf"), "healpix-fits": (".fits", ".fit", ".fts")}


def add_to(command: Callable[..., argparse.ArgumentParser]) -> None:
    sub = command("export", export, "write a run's particles or sky maps for other tools")
    sub.add_argument("RUN")
    text = "of the particles, by default the last output's; or of the sources, to write only kappa"
    sub.add_argument("--redshift", type=float, metavar="Z", help=text)
    text = "default: healpix-fits for an --output that ends in .fits, and else gadget-hdf5"
    sub.add_argument("--format", choices=list(_SUFFIXES), help=text)
    sub.add_argument("--output", metavar="FILE", required=True)
    sub.add_argument("--overwrite", action="store_true", help="replace existing files")
    sub.add_argument("--particles-per-file", type=int, metavar="N")
    text = "how the header counts particles: in two 32-bit words (default; Rockstar), or in 64 bits"
    sub.add_argument("--dialect", choices=["gadget2", "gadget4"], help=text)


def _format_of(target: Path, given: str | None) -> str:
    """`--format`, or else the one that the name suggests."""
    suffixes = [each.lower() for each in target.suffixes[-2:]]
    is_fits = not set(suffixes).isdisjoint(_SUFFIXES["healpix-fits"])
    chosen = given or ("healpix-fits" if is_fits else "gadget-hdf5")
    if target.suffix[1:2].isalpha() and suffixes[-1] not in _SUFFIXES[chosen]:
        logger.warning("%s is written as plain %s, whatever its name says.", target, chosen)
    return chosen


def export(arguments: argparse.Namespace) -> None:
    from dasknu.analysis.runs import open_run, output_index

    target, per_file = Path(arguments.output).expanduser(), arguments.particles_per_file
    run = open_run(arguments.RUN)
    if _format_of(target, arguments.format) == "healpix-fits":
        from dasknu.products.lightcone import fits

        for flag, value in ("--particles-per-file", per_file), ("--dialect", arguments.dialect):
            if value is not None:
                raise InputError(f"{flag} has no effect with --format healpix-fits.")
        paths = fits.export(run, arguments.redshift, target, arguments.overwrite)
    else:
        from dasknu.products.particles import export as gadget
        from dasknu.products.power.stored import spectra_of

        snapshot = run[f"snapshots/{output_index(spectra_of(run), arguments.redshift)}"]
        options = gadget.PER_FILE if per_file is None else per_file, arguments.dialect
        paths = gadget.export(run, snapshot, target, arguments.overwrite, *options)
    print(*paths, sep="\n")

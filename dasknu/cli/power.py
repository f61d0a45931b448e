"""`dasknu power`."""

import argparse
from collections.abc import Callable

from dasknu.cli import snapshot_flags
from dasknu.errors import InputError
from dasknu.store.location import names_store


def add_to(command: Callable[..., argparse.ArgumentParser]) -> None:
    sub = command("power", power, "print the spectra of a run or of a snapshot")
    sub.add_argument("RUN")
    sub.add_argument("--redshift", type=float, metavar="Z", help="default: the last output's")
    sub.add_argument("--relative-to", metavar="RUN", help="divide by this run's spectra")
    sub.add_argument("--mesh", type=int, metavar="N", help="cells per side, for a snapshot")
    kinds = sub.add_mutually_exclusive_group()
    for kind, text in ("multipoles", "those in redshift space"), ("bispectrum", "the bispectrum"):
        kinds.add_argument(
            f"--{kind}", dest="kind", action="store_const", const=kind, help=f"print {text}"
        )
    snapshot_flags.add_to(sub)


def power(arguments: argparse.Namespace) -> None:
    from dasknu.products.power import report as tables

    name, kind = arguments.RUN, arguments.kind or "spectra"
    if names_store(name):
        if arguments.mesh is not None:
            raise InputError("--mesh is for GADGET snapshots. A run measures on its spectra.mesh.")
        snapshot_flags.refuse_for_run(arguments)
        print(tables.run_table(name, kind, arguments.redshift, arguments.relative_to))
    elif arguments.relative_to is not None:
        raise InputError(f"--relative-to compares two runs, and {name} is not one.")
    elif kind != "multipoles" and arguments.aH is not None:
        raise InputError("--aH has no effect without --multipoles.")
    else:
        print(tables.snapshot_table(name, kind, arguments.mesh, **snapshot_flags.given(arguments)))

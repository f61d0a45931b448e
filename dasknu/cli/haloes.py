"""`dasknu haloes`."""

import argparse
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import Any

from dasknu.cli import cluster_flags, snapshot_flags
from dasknu.store.location import names_store


def add_to(command: Callable[..., argparse.ArgumentParser]) -> None:
    sub = command("haloes", haloes, "find the haloes of a run's stored particles or of a snapshot")
    sub.add_argument("SOURCE", help="a run's store, or a GADGET or SWIFT snapshot")
    sub.add_argument("--output", metavar="STORE", required=True, help="a new Zarr store")
    sub.add_argument("--overwrite", action="store_true", help="replace an earlier such store")
    sub.add_argument("--redshift", type=float, metavar="Z", help="default: every output's")
    sub.add_argument("--linking-length", metavar="B", help="of the spacing; default: 0.2")
    sub.add_argument("--min-particles", metavar="N", help="default: 20")
    text = "of the samples for spectra and bias, in (h/Mpc)³"
    sub.add_argument("--number-densities", nargs="+", metavar="N", help=text)
    sub.add_argument("--mesh", type=int, metavar="N", help="cells per side, for the spectra")
    snapshot_flags.add_to(sub)
    cluster_flags.add_to(sub)


def haloes(arguments: argparse.Namespace) -> None:
    from dasknu.parallel.clusters.interpreter import tune_process
    from dasknu.parallel.clusters.options import ClusterOptions

    cluster_flags.refuse_copies(
        arguments, "Several copies of dasknu were launched. Add --mpi, or launch one."
    )
    tune_process()
    options = ClusterOptions(dashboard=False, **cluster_flags.given(arguments))

    def find(connect: Any) -> int:
        from dasknu.analysis.snapshot_files import Flags
        from dasknu.products.haloes.own_store import write_haloes
        from dasknu.products.haloes.sources import open_source

        names = "linking_length", "min_particles", "number_densities"
        chosen = {name: getattr(arguments, name) for name in names}
        if names_store(arguments.SOURCE):
            snapshot_flags.refuse_for_run(arguments)
        flags = Flags(**snapshot_flags.given(arguments))
        source = open_source(arguments.SOURCE, flags, arguments.mesh, chosen)
        write_haloes(source, arguments.output, arguments.overwrite, connect)
        return 0

    if arguments.mpi:
        from dasknu.parallel.clusters.mpi.job import run_under_mpi

        run_under_mpi(options, lambda cluster: find(partial(nullcontext, cluster)))
    else:
        from dasknu.parallel.clusters.cluster import connect

        options.check()
        find(partial(connect, options))

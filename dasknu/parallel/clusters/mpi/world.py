"""MPI itself, which the ranks need only to find each other."""

import ctypes
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

from dasknu.errors import InputError
from dasknu.parallel.clusters.mpi import launcher

START_TIMEOUT = 120.0
"""Seconds for each wait for all ranks. No config can set it: MPI starts before one is read."""

_REPORTER_HEAD_START = 5.0  # seconds


def load() -> Any:
    """mpi4py's MPI module, not yet initialised unless the caller had done so."""
    try:
        import dask_mpi  # noqa: F401
        import mpi4py
    except ImportError as error:
        raise InputError(
            f"--mpi needs dask-mpi and mpi4py ({error}). Install them: pip install 'dasknu[mpi]'"
        ) from error
    if launcher.all_ranks_on_this_host():
        # MPI's own transports would listen on every interface.
        for variable in ("UCX_NET_DEVICES", "FI_TCP_IFACE", "FI_SOCKETS_IFACE"):
            os.environ.setdefault(variable, "lo")
    mpi4py.rc.initialize = False
    mpi4py.rc.finalize = False
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        raise InputError(
            f"mpi4py found no MPI library ({str(error).splitlines()[0]}). Load your cluster's MPI "
            "module, or on a single machine: pip install mpich"
        ) from error
    if MPI.Is_finalized():
        raise InputError("MPI starts only once in a process, so each launch can start one cluster.")
    return MPI


class World:
    """All ranks, in the form of the communicator that `dask_mpi.initialize` takes.

    dask-mpi broadcasts the scheduler's address, passes one barrier and never uses MPI again. That
    barrier finalises MPI here, so that no rank has to wait for another when it exits.
    """

    def __init__(self, mpi: Any) -> None:
        self._mpi = mpi
        self._ours = not mpi.Is_initialized()
        self.left = False
        with _deadline("started"):
            if self._ours:
                self._call("Init", None, None)
            # A rank that is some other MPI program gets this far, and no further.
            mpi.COMM_WORLD.Barrier()
        self.size: int = mpi.COMM_WORLD.Get_size()
        self.rank: int = mpi.COMM_WORLD.Get_rank()

    def _call(self, name: str, *arguments: None) -> None:
        """`Init` and `Finalize` wait for every rank. Through ctypes they do so without the GIL."""
        if function := getattr(ctypes.CDLL(self._mpi.__file__), f"MPI_{name}", None):
            function(*arguments)
        else:
            getattr(self._mpi, name)()

    def Get_size(self) -> int:
        return self.size

    def Get_rank(self) -> int:
        return self.rank

    def allgather(self, value: Any) -> list[Any]:
        with _deadline("answered"):
            return self._mpi.COMM_WORLD.allgather(value)

    def bcast(self, value: Any, root: int, is_patient: bool = False) -> Any:
        """Broadcast a value. If it is an InputError, raise it on every rank.

        A rank that `is_patient` waits for as long as the root takes to get here.
        """
        with nullcontext() if is_patient else _deadline("answered"):
            value = self._mpi.COMM_WORLD.bcast(value, root=root)
        if isinstance(value, InputError):
            raise value
        return value

    def Barrier(self) -> None:
        self.leave()

    def leave(self) -> None:
        """Wait for all ranks and finalise MPI, unless that was done or MPI is the caller's."""
        if not self.left:
            self.left = True
            with _deadline("answered"):
                self._mpi.COMM_WORLD.Barrier()
                if self._ours:
                    self._call("Finalize")


@contextmanager
def _deadline(verb: str) -> Iterator[None]:
    """End the process if the block takes too long: an MPI call cannot be interrupted."""
    timeout = START_TIMEOUT

    def give_up() -> None:
        size, _ = launcher.size_and_rank()
        print(
            f"Not all {size} MPI ranks {verb} within {timeout:g} s. Check that every host can "
            "run dasknu and has mpi4py, dask-mpi and the same MPI library.",
            file=sys.stderr,
            flush=True,
        )
        os._exit(InputError.exit_code)

    # The others speak up only if the reporting rank is itself the one missing.
    delay = 0 if launcher.is_reporting_rank() else _REPORTER_HEAD_START
    timer = threading.Timer(timeout + delay, give_up)
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()

"""What an MPI launcher tells a process through its environment. This loads neither MPI nor Dask."""

import os

SCHEDULER_RANK, CLIENT_RANK, FIRST_WORKER_RANK = 0, 1, 2  # as dask-mpi assigns them

# (size, rank), innermost launcher first: mpiexec may itself run inside a Slurm step.
# SLURM_NTASKS is no evidence, because a plain batch script has it too.
_VARIABLES = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)


def in_interactive_step() -> bool:
    """Whether this process was started from the shell of `srun --pty`, which only one task runs."""
    if "SLURM_PTY_PORT" not in os.environ or os.environ.get("SLURM_TASK_PID") == str(os.getpid()):
        return False
    # A further srun from that shell passes the variable on, but not the terminal.
    try:
        os.close(os.open(os.ctermid(), os.O_RDONLY | os.O_NONBLOCK))
    except OSError:
        return False
    return True


def size_and_rank() -> tuple[int, int]:
    """The number of copies of this program that were launched, and which one this is."""
    inherited = set()
    if in_interactive_step():
        # srun sets PMI's variables too. MPICH's mpiexec sets them anew, along with its own.
        inherited = {"SLURM_STEP_NUM_TASKS", "" if "MPI_LOCALNRANKS" in os.environ else "PMI_SIZE"}
    for size, rank in _VARIABLES:
        if size in inherited:
            continue
        try:
            return int(os.environ[size]), int(os.environ[rank])
        except (KeyError, ValueError):
            continue
    return 1, 0


def launched_by_mpi() -> int:
    """The number of ranks if mpiexec or srun started several, else 0."""
    size, _ = size_and_rank()
    return size if size > 1 else 0


def launched_by_open_mpi() -> bool:
    """Whether Open MPI's own mpiexec started this process."""
    return "OMPI_COMM_WORLD_SIZE" in os.environ


def is_reporting_rank() -> bool:
    """True in exactly one process of a launch: the client's rank, or the only process."""
    size, rank = size_and_rank()
    return size <= 1 or rank == CLIENT_RANK


def all_ranks_on_this_host() -> bool:
    """True if the launcher says so; False if not, or if it does not say."""
    size, _ = size_and_rank()
    local_sizes = (os.environ.get(n) for n in ("OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS"))
    return size == 1 or str(size) in local_sizes or os.environ.get("SLURM_STEP_NUM_NODES") == "1"

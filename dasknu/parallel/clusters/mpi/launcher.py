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


def size_and_rank() -> tuple[int, int]:
    """The number of copies of this program that were launched, and which one this is."""
    for size, rank in _VARIABLES:
        try:
            return int(os.environ[size]), int(os.environ[rank])
        except (KeyError, ValueError):
            continue
    return 1, 0


def launched_by_mpi() -> int:
    """The number of ranks if mpiexec or srun started several, else 0."""
    size, _ = size_and_rank()
    return size if size > 1 else 0


def is_reporting_rank() -> bool:
    """True in exactly one process of a launch: the client's rank, or the only process."""
    size, rank = size_and_rank()
    return size <= 1 or rank == CLIENT_RANK


def all_ranks_on_this_host() -> bool:
    """True if the launcher says so; False if not, or if it does not say."""
    size, _ = size_and_rank()
    local_sizes = (os.environ.get(n) for n in ("OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS"))
    return size == 1 or str(size) in local_sizes or os.environ.get("SLURM_STEP_NUM_NODES") == "1"

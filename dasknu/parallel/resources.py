"""The cores and memory that a process may use, and their division between workers."""

import os
import socket
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from dask.system import CPU_COUNT
from distributed.system import memory_limit

_CGROUPS = Path("/sys/fs/cgroup")


@dataclass(frozen=True)
class Resources:
    """What one process may use, if it had the host to itself."""

    machine: str
    cpus: frozenset[int]  # its affinity
    cpu_quota: int | None  # whole cores, where a cgroup allows fewer than the affinity
    memory: int  # bytes


def probe() -> Resources:
    """The resources of this process."""
    if hasattr(os, "sched_getaffinity"):
        cpus = frozenset(os.sched_getaffinity(0))
    else:
        cpus = frozenset(range(os.cpu_count() or 1))
    quota = CPU_COUNT if len(cpus) > CPU_COUNT else None
    return Resources(socket.gethostname(), cpus, quota, min([memory_limit(), *_cgroup_limits()]))


def _cgroup_limits() -> list[int]:
    """Memory limits of this process's cgroup and its parents. Dask reads only the root's."""
    limits = []
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers not in ("", "memory"):
                continue
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            leaf = Path(group.lstrip("/"))
            for folder in (leaf, *leaf.parents):
                with suppress(OSError, ValueError):
                    limits.append(int((_CGROUPS / controllers / folder / name).read_text()))
    return limits


def share_cores(workers: Sequence[Resources]) -> list[int]:
    """Threads for each worker: a core that several may use is divided between them."""
    users = Counter((worker.machine, cpu) for worker in workers for cpu in worker.cpus)
    neighbours = Counter(worker.machine for worker in workers)
    shares = []
    for index, worker in enumerate(workers):
        cores = sum(1 / users[worker.machine, cpu] for cpu in worker.cpus)
        if worker.cpu_quota is not None:
            cores = min(cores, worker.cpu_quota / neighbours[worker.machine])
        # Workers with the same cores take turns at the remainder.
        turn = workers[:index].count(worker)
        shares.append(max(1, int(cores * (turn + 1) + 1e-9) - int(cores * turn + 1e-9)))
    return shares


def share_memory(workers: Sequence[Resources], limits: Sequence[int | None]) -> list[int]:
    """Bytes for each worker: its limit or else an equal share, and in all no more than the host."""
    shares = [0] * len(workers)
    for machine in {worker.machine for worker in workers}:
        members = [i for i, worker in enumerate(workers) if worker.machine == machine]
        total = min(workers[i].memory for i in members)
        claims = {i: limits[i] or total // len(members) for i in members}
        claimed = max(total, sum(claims.values()))
        for i, claim in claims.items():
            shares[i] = claim * total // claimed
    return shares

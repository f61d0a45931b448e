"""The cores and memory that a process may use, and their division between workers."""

import os
import resource
import socket
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import psutil
from dask.system import CPU_COUNT

_CGROUPS = Path("/sys/fs/cgroup")
_LIMIT_FILES = {"": ("memory.max", "memory.high"), "memory": ("memory.limit_in_bytes",)}  # v2, v1


@dataclass(frozen=True)
class Resources:
    """What one process may use, if it had the host to itself."""

    machine: str
    cpus: frozenset[int]  # its affinity
    cpu_quota: int | None  # whole cores, where a cgroup allows fewer than the affinity
    memory: dict[str, int]  # bytes of each pool that it draws on: the host and its cgroups


def probe() -> Resources:
    """The resources of this process."""
    if hasattr(os, "sched_getaffinity"):
        cpus = frozenset(os.sched_getaffinity(0))
    else:
        cpus = frozenset(range(os.cpu_count() or 1))
    quota = CPU_COUNT if len(cpus) > CPU_COUNT else None
    return Resources(socket.gethostname(), cpus, quota, _memory_pools())


def _memory_pools() -> dict[str, int]:
    """The host's memory and each cgroup limit above this process, named alike by all who share it.

    Containers on one host differ in host name, but not in boot ID or in a cgroup's inode.
    """
    host, cgroups = socket.gethostname(), []
    with suppress(OSError):
        host = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        cgroups = Path("/proc/self/cgroup").read_text().splitlines()
    pools = {host: psutil.virtual_memory().total}
    for line in cgroups:
        _, controller, group = line.split(":", 2)
        leaf = Path(group.lstrip("/"))
        for folder, name in product((leaf, *leaf.parents), _LIMIT_FILES.get(controller, ())):
            path = _CGROUPS / controller / folder / name
            with suppress(OSError, ValueError):  # no such file, or "max"
                pools[f"{host}/{path.parent.stat().st_ino}/{name}"] = int(path.read_text())
    # `ulimit -v` and `ulimit -d` also count what is mapped and never touched.
    for kind, field in (resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data"):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            used = psutil.Process().memory_info()
            idle = max(getattr(used, field, 0) - used.rss, 0)
            pools[f"{host}/process {os.getpid()}/{field}"] = max(limit - idle, 1)
    return pools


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
        turn = sum((w.machine, w.cpus) == (worker.machine, worker.cpus) for w in workers[:index])
        shares.append(max(1, int(cores * (turn + 1) + 1e-9) - int(cores * turn + 1e-9)))
    return shares


def share_memory(workers: Sequence[Resources], limits: Sequence[int | None]) -> list[int]:
    """Bytes for each worker: its limit or else an equal share, overdrawing no pool."""
    users = Counter(pool for worker in workers for pool in worker.memory)
    claims = [
        limit or min(size // users[pool] for pool, size in worker.memory.items())
        for worker, limit in zip(workers, limits, strict=True)
    ]
    claimed: Counter[str] = Counter()
    for worker, claim in zip(workers, claims, strict=True):
        claimed.update(dict.fromkeys(worker.memory, claim))
    return [
        min(claim, *(claim * size // max(1, claimed[pool]) for pool, size in worker.memory.items()))
        for worker, claim in zip(workers, claims, strict=True)
    ]

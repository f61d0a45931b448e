"""The cluster on this machine: a scheduler in this process, and one worker here or several apart."""

import json
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from distributed import Client, LocalCluster, Security
from distributed.comm import inproc

from dasknu.errors import RunError
from dasknu.parallel import resources, threads, tuning
from dasknu.parallel.cluster_options import LOOPBACK, ClusterOptions


@contextmanager
def start(options: ClusterOptions) -> Iterator[Client]:
    """Start the cluster, wait for its workers, and stop it on leaving."""
    count = options.workers or 1
    cores = resources.share_cores([resources.probe()] * count)
    port = options.dashboard_port if options.dashboard else 0
    # Dask would name in-process addresses after the route to the internet, and warn without one.
    inproc.global_manager._ip = LOOPBACK
    with ExitStack() as stack:
        stack.enter_context(tuning.tuned())
        scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="dasknu-"))
        worker: dict[str, Any] = {"memory_limit": 0, "local_directory": scratch}
        if count == 1:
            stack.callback(threads.configure, None)
            threads.configure(options.threads or cores[0])
        security = Security() if count > 1 else Security(require_encryption=False)
        network = "tls://" if security.require_encryption else "tcp://"
        cluster = LocalCluster(
            n_workers=1 if count == 1 else 0,
            threads_per_worker=1,
            processes=False,
            worker_class=tuning.TunedWorker,
            # One process needs no socket, so no other user of the machine can send it tasks.
            protocol="inproc://" if count == 1 else network,
            host=None if count == 1 else LOOPBACK,
            security=security,
            dashboard_address=f"{options.bind_address()}:{port}",
            scheduler_kwargs={"dashboard": options.dashboard},
            scheduler_sync_interval=3600,
            silence_logs=False,
            **worker,
        )
        stack.enter_context(cluster)
        client = stack.enter_context(Client(cluster))
        tuning.tune_scheduler(client)
        if count > 1:
            worker.update(scheduler_ip=cluster.scheduler_address, host=LOOPBACK)
            processes = [
                stack.enter_context(
                    _worker_process({**worker, "name": name}, options.threads or share, security)
                )
                for name, share in enumerate(cores)
            ]
            _wait_for(processes, client, options.worker_timeout)
        yield client


@contextmanager
def _worker_process(
    worker: dict[str, Any], cores: int, security: Security
) -> Iterator[subprocess.Popen[bytes]]:
    spec = {
        "worker": worker,
        "threads": cores,
        "path": sys.path,
        "security": {key: getattr(security, key) for key in _WORKER_SECURITY},
        # Linux sends it when the starting thread ends, and only the main one is sure to last.
        "parent_death_signal": threading.current_thread() is threading.main_thread(),
    }
    # The child inherits the mask, which protects it until it has handlers of its own.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, tuning.STOP_SIGNALS)
    try:
        command = [sys.executable, "-P", "-m", "dasknu.parallel.local_worker"]
        process = subprocess.Popen(command, stdin=subprocess.PIPE, bufsize=0)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    with process:
        try:
            assert process.stdin is not None
            process.stdin.write(json.dumps(spec, default=str).encode() + b"\n")
            yield process
        finally:
            process.kill()


_WORKER_SECURITY = ("require_encryption", "tls_ca_file", "tls_worker_cert", "tls_worker_key")


def _wait_for(processes: list[subprocess.Popen[bytes]], client: Client, timeout: float) -> None:
    deadline = time.monotonic() + timeout
    while (arrived := len(client.nthreads())) < len(processes):
        for process in processes:
            if (code := process.poll()) is not None:
                raise RunError(f"A worker process ended as it started, with exit code {code}.")
        if time.monotonic() > deadline:
            raise RunError(
                f"Only {arrived} of {len(processes)} worker processes started within "
                f"{timeout:g} s (execution.worker_timeout)."
            )
        time.sleep(0.05)

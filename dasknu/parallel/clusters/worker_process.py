"""A worker in a process of its own, which cannot outlive the process that started it."""

import asyncio
import ctypes
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from dasknu.parallel.clusters import stop_signals
from dasknu.parallel.clusters.interpreter import tune_process
from dasknu.parallel.kernels import threads

_PR_SET_PDEATHSIG = 1


@contextmanager
def spawn(scheduler: str, cores: int, **options: Any) -> Iterator[subprocess.Popen[bytes]]:
    """Start a worker whose tasks use `cores` threads, and kill it on leaving.

    `options` go to `distributed.Worker`. The process inherits this one's Dask configuration.
    """
    import dask

    # Linux sends its signal when the starting thread ends, and only the main one is sure to last.
    from_main_thread = threading.current_thread() is threading.main_thread()
    message = (
        from_main_thread,
        sys.path,
        dask.config.get("distributed"),
        scheduler,
        cores,
        options,
    )
    # The child inherits the mask, which protects it until it has handlers of its own.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, stop_signals.STOP_SIGNALS)
    try:
        command = [sys.executable, "-P", "-m", __name__]
        process = subprocess.Popen(command, stdin=subprocess.PIPE, bufsize=0)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    with process:
        try:
            assert process.stdin is not None
            with suppress(BrokenPipeError):  # the caller finds the exit code
                process.stdin.write(pickle.dumps(message))
            yield process
        finally:
            process.kill()


def _exit_at_end_of_input() -> None:
    while os.read(sys.stdin.fileno(), 1):
        pass
    os._exit(0)


async def _serve(scheduler: str, options: dict[str, Any]) -> None:
    from distributed import Status

    from dasknu.parallel.clusters.tuning import TunedWorker

    try:
        worker = await TunedWorker(scheduler, **options)
    except Exception as error:
        sys.exit(f"Worker {options['name']} cannot join {scheduler}: {error.__cause__ or error}")
    # Dask's own shutdown would wait for a running task, whose result nobody can use any more.
    while worker.status not in (Status.closing, Status.closed, Status.failed):
        await asyncio.sleep(0.25)
    sys.stdout.flush()
    os._exit(0)


def _main() -> None:
    tune_process()
    stop_signals.shield()
    from_main_thread, sys.path[:], config, scheduler, cores, options = pickle.load(sys.stdin.buffer)
    if from_main_thread and sys.platform == "linux":
        # Unlike the thread below, this also works while a task holds the GIL.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    threading.Thread(target=_exit_at_end_of_input, daemon=True).start()

    import dask

    from dasknu.parallel.clusters.tuning import tuned

    threads.configure(cores)
    with dask.config.set(distributed=config), tuned():
        asyncio.run(_serve(scheduler, options))


if __name__ == "__main__":
    _main()

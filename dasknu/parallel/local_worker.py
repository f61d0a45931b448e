"""A worker process of the local cluster. It lives until the driver closes its standard input."""

import asyncio
import ctypes
import json
import os
import signal
import sys
import threading

from dasknu.parallel.memory import keep_freed_memory

_PR_SET_PDEATHSIG = 1


def _exit_with_driver() -> None:
    while os.read(sys.stdin.fileno(), 1):
        pass
    os._exit(0)


def main() -> None:
    keep_freed_memory()
    spec = json.loads(sys.stdin.readline())
    if spec["parent_death_signal"] and sys.platform == "linux":
        # Unlike the thread below, this also works while a task holds the GIL.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    threading.Thread(target=_exit_with_driver, daemon=True).start()
    sys.path[:] = spec["path"]

    from distributed import Security

    from dasknu.parallel import threads, tuning

    async def serve() -> None:
        security = Security(**spec["security"])
        async with tuning.TunedWorker(security=security, **spec["worker"]) as worker:
            await worker.finished()

    tuning.shield_from_stop_signals()
    threads.configure(spec["threads"])
    with tuning.tuned():
        asyncio.run(serve())


if __name__ == "__main__":
    main()

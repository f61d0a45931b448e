"""The reasons to stop a run early: a signal, or the wall-time limit."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any

from dasknu.parallel.clusters.mpi import launcher
from dasknu.parallel.clusters.stop_signals import STOP_SIGNALS

_ECHO_SECONDS = 2.0
"""A launcher may pass on a signal that this process also got directly."""


class Interrupted(KeyboardInterrupt):
    """A signal came when there was nothing to checkpoint, or the user insisted."""


class StopRule:
    """Signals interrupt at once until `deferring` is set; then they wait for the step's end."""

    def __init__(self, limit: timedelta | None = None) -> None:
        self.limit = limit
        self.deferring = False
        self.wants_checkpoint = False
        """Set when the run may soon be killed. Whoever writes the checkpoint clears it."""
        self._began = time.monotonic()
        self._signal: tuple[str, float] | None = None

    @contextmanager
    def listening(self) -> Iterator["StopRule"]:
        is_main = threading.current_thread() is threading.main_thread()
        handlers = dict.fromkeys(STOP_SIGNALS, self._hear)
        if launcher.launched_by_open_mpi():
            # It ends a job with SIGCONT, SIGTERM and SIGKILL, by default a second apart. SIGCONT
            # also follows a suspension, so it cannot stop the run.
            handlers[signal.SIGCONT] = self._take_notice
        before = {number: signal.signal(number, handlers[number]) for number in handlers if is_main}
        try:
            yield self
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)

    def _take_notice(self, number: int, _frame: Any) -> None:
        self.wants_checkpoint = True

    def _hear(self, number: int, _frame: Any) -> None:
        name, now = signal.Signals(number).name, time.monotonic()
        if self._signal is None:
            self._signal = name, now
            if not self.deferring:
                raise Interrupted(name)
        elif number == signal.SIGINT and now > self._signal[1] + _ECHO_SECONDS:
            raise Interrupted(name)

    def time_left(self) -> timedelta | None:
        """Of the limit; never quite zero, which would be no limit."""
        used = timedelta(seconds=time.monotonic() - self._began)
        return self.limit and max(self.limit - used, timedelta.resolution)

    def reason(self, seconds_ahead: float) -> str | None:
        """Why to stop now, if the next chance is `seconds_ahead` away."""
        if self._signal:
            return self._signal[0]
        used = time.monotonic() - self._began
        if self.limit and used + seconds_ahead >= self.limit.total_seconds():
            return "execution.max_wall_time"
        return None

"""How far a run has got: a bar on a terminal, plain log lines otherwise."""

import logging
import sys
import time
from datetime import timedelta
from typing import Any

import rich.progress

from dasknu.monitoring.capture import is_captured
from dasknu.parallel.clusters.mpi import launcher

logger = logging.getLogger(__name__)

_LINE_SECONDS, _IDLE_SECONDS = 2.0, 60.0


class Progress:
    """A context manager around the time loop."""

    def __init__(self) -> None:
        self._last_line = -float("inf")
        self._bar: rich.progress.Progress | None = None
        # Open MPI gives each rank a terminal, even when the job's output goes to a file.
        is_watched = sys.stdout.isatty() and not launcher.launched_by_mpi()
        if is_watched and not is_captured() and logger.isEnabledFor(logging.INFO):
            text = rich.progress.TextColumn("{task.description}", markup=False)
            self._bar = rich.progress.Progress(rich.progress.BarColumn(), text, transient=True)
            self._task = self._bar.add_task("starting", total=1.0)

    def __enter__(self) -> "Progress":
        if self._bar:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.stop()

    def update(self, step: dict[str, Any], done: float, left: float | None) -> None:
        """Show a row of the step log, the share that is `done`, and the seconds `left`."""
        text = f"z = {1 / step['a'] - 1:<7.3f} step {step['step']}, {step['wall_time']:.2f} s"
        text += f", limited by {step['limiter']}"
        if step["imbalance"] > 1.05:
            text += f", imbalance {step['imbalance']:.2f}"
        self.show(text, done, left)

    def show(self, text: str, done: float, left: float | None, is_news: bool = True) -> None:
        """Where there is no bar, what is not news gets a line only now and then."""
        now = time.monotonic()
        if left is not None:
            text += f", {timedelta(seconds=round(left))} left"
        if self._bar:
            self._bar.update(self._task, completed=done, description=text)
        elif now - self._last_line >= (_LINE_SECONDS if is_news else _IDLE_SECONDS):
            self._last_line = now
            logger.info(text)

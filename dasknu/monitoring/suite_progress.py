"""How far a suite has got, in the terminal and on the dashboard."""

import logging
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from dasknu.monitoring.dashboard import RunPage
from dasknu.monitoring.progress import Progress
from dasknu.parallel.clusters.cluster import Cluster

logger = logging.getLogger(__name__)

_MOST_LISTED = 100
_MOST_TIMED = 500
"""Runs whose ends set the pace."""


class SuiteProgress:
    def __init__(self, title: str, total: int, cluster: Cluster | None) -> None:
        self._title, self._total, self._complete = title, total, 0
        self._running: dict[str, dict[str, Any]] = {}
        self._failures: list[dict[str, str]] = []
        self._failed = 0
        self._ends: deque[float] = deque(maxlen=_MOST_TIMED)
        self._terminal: Progress | None = None
        self._page = None
        if cluster and cluster.dashboard_url:
            # The status reaches the page only as JSON, and enters it only through textContent.
            self._page = RunPage(cluster, Path(__file__).with_name("suite.html").read_text("utf-8"))
            logger.info("Dashboard: %s (this suite: %s)", cluster.dashboard_url, self._page.url)
            self._show(is_news=False)

    @contextmanager
    def shown(self, complete: int) -> Iterator[None]:
        """While the runs are under way, of which so many are `complete` at first."""
        self._complete = complete
        self._ends.clear()
        self._ends.append(time.monotonic())
        with Progress() as self._terminal:
            yield

    def running(self, statuses: dict[str, dict[str, Any]]) -> None:
        """By each run's name: where it is `on`, and once known its `redshift` and `step`."""
        self._running = statuses
        self._show(is_news=False)

    def ended(self, complete: int) -> None:
        self._complete = complete
        self._ends.append(time.monotonic())
        self._show(is_news=True)

    def failed(self, run: str, cause: str) -> None:
        logger.warning("%s failed: %s.", run, cause.rstrip("."))
        self._failed += 1
        self._failures = [*self._failures[1 - _MOST_LISTED :], {"run": run, "cause": cause}]
        self._show(is_news=True)

    def close(self) -> None:
        if self._page:
            self._page.close()

    def _show(self, is_news: bool) -> None:
        ended, left = self._complete + self._failed, None
        # The pace is known once each worker has ended a run, and better without those first ones.
        wave, ends = min(max(1, len(self._running)), _MOST_TIMED // 3), self._ends
        if len(ends) > wave:
            first = wave if len(ends) > 2 * wave else 0
            left = (self._total - ended) * (ends[-1] - ends[first]) / (len(ends) - 1 - first)
        text = f"{self._complete} of {self._total} runs complete"
        text += f", {self._failed} failed" * (self._failed > 0)
        if redshifts := [each["redshift"] for each in self._running.values() if "redshift" in each]:
            text += f", the next at z = {min(redshifts):.2f}" * (not is_news)
        if self._terminal:
            self._terminal.show(text, ended / self._total, left, is_news)
        if self._page:
            running = [{"run": name} | each for name, each in self._running.items()]
            counts = {"total": self._total, "complete": self._complete, "failed": self._failed}
            lists = {"running": running[:_MOST_LISTED], "failures": self._failures}
            self._page.update({"title": self._title, "seconds_left": left, **counts, **lists})

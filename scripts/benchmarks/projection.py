"""What many cores would do with the threaded calls of this process, projected on one.

The parts of each call run in turn, and are timed. The call then costs its longest part, or an equal
share of their sum if that is more. All other CPU time is serial: the scheduler's and the client's
too. Memory bandwidth and the threads' turns at the GIL are left out, and the work that splitting
adds counts in the total, so it is an upper bound.
"""

import sys
import threading
import time
from collections import Counter
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import pairwise

from dasknu.parallel.kernels import threads


@dataclass
class Projection:
    cores: int
    total: float = 0.0
    """CPU seconds."""
    threaded: float = 0.0
    parts: int = 0
    """Each takes a turn at the GIL."""
    calls: Counter = field(default_factory=Counter)
    """The projected seconds of the threaded calls, by the function that makes them."""

    @property
    def serial(self):
        return self.total - self.threaded

    @property
    def gain(self):
        return self.total / (self.serial + self.calls.total())


def _caller():
    frame = sys._getframe(2)
    while frame.f_globals["__name__"] == threads.__name__:
        frame = frame.f_back
    return f"{frame.f_globals['__name__'].rpartition('.')[2]}.{frame.f_code.co_name}"


@contextmanager
def projected(cores=64):
    """The `Projection` of all that runs inside, which is complete on leaving."""
    found, each, before, inside = Projection(cores), threads.each, threads.configured(), set()

    def in_turn(function, parts):
        if (thread := threading.get_ident()) in inside:
            return [function(part) for part in range(parts)]
        inside.add(thread)
        results, marks = [], [time.thread_time()]
        try:
            for part in range(parts):
                results.append(function(part))
                marks.append(time.thread_time())
        finally:
            inside.remove(thread)
        times = [b - a for a, b in pairwise(marks)]
        found.threaded += sum(times)
        found.parts += parts
        found.calls[_caller()] += max(*times, sum(times) / cores, 0)
        found.total -= time.thread_time() - marks[-1]  # This bookkeeping is no part of a run.
        return results

    threads.each = in_turn
    threads.configure(cores)
    began = time.process_time()
    try:
        yield found
    finally:
        found.total += time.process_time() - began
        threads.each = each
        threads.configure(before)

"""The real step for any number of workers, run on a small grid by threads, and counted."""

import pickle
import queue
import threading
import time
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import NamedTuple

from dask.task_spec import TaskRef
from dask.utils import key_split

from dasknu.config import load_config
from dasknu.parallel.chunks.held import groups_under, homes_of
from dasknu.parallel.chunks.runner import Runner
from dasknu.parallel.chunks.stage import array_bytes, run_stage
from dasknu.physics.linear import compute_linear
from dasknu.plan import make_plan
from dasknu.running.build import build_model
from dasknu.running.pipeline import Pipeline
from scripts.benchmarks.measure import QUICKSTART

LIVE = (
    "neutrinos.closure=linear_ratio",
    "neutrinos.start_redshift=49",
    "time_stepping.max_subcycles=1",
)
"""The paper's way: one global step, with the fluid live from the start."""


def config_for(n, *more):
    return load_config(QUICKSTART, ["box_size=512", f"matter.particles={n}", *more])


def model_of(config, layout):
    plan = make_plan(config)
    return build_model(plan, compute_linear(*plan.linear), layout)


@dataclass
class Counts:
    tasks: int = 0
    graph_bytes: int = 0
    """That the scheduler sends to the workers."""
    parcels: list = field(default_factory=list)
    """The label and bytes of each that one worker sends another."""
    reports: int = 0
    """Calls that follow one another as the workers collect them."""
    client: float = 0.0
    """Seconds to build, fuse and pickle the graph, and to digest the reports."""

    @property
    def sent(self):
        total = Counter()
        for label, size in self.parcels:
            total[label] += size
        return total


class _Result(NamedTuple):
    key: tuple


class _Post(NamedTuple):
    worker: int
    cluster: "_Cluster"

    def send(self, tag, worker, parcel):
        self.cluster.counts.parcels.append((key_split(tag), array_bytes(list(parcel.values()))))
        self.cluster.queues[tag, self.worker, worker].put(pickle.dumps(parcel))

    def receive(self, tag, workers):
        queues = [self.cluster.queues[tag, other, self.worker] for other in workers]
        self.cluster.turn.release()
        try:
            parcels = [each.get(timeout=600) for each in queues]
        finally:
            self.cluster.turn.acquire()
        return [pickle.loads(parcel) for parcel in parcels]

    def flush(self):
        """Parcels are copied as they are sent."""


class _Cluster:
    """Takes the place of the client, with a thread for each worker."""

    def __init__(self):
        self.counts, self.bundles, self.queues = Counts(), {}, defaultdict(queue.SimpleQueue)
        self.own_seconds = 0.0
        # Hundreds of threads that all want the GIL spend their time asking for it.
        self.turn = threading.Lock()

    def get(self, graph, keys, sync):
        pickle.dumps(graph)
        began, by_worker = time.thread_time(), defaultdict(list)
        for key, task in graph.items():
            by_worker[key[1]].append(task)
            self.counts.tasks += 1
            self.counts.graph_bytes += len(pickle.dumps(task))
        with ThreadPoolExecutor(len(by_worker)) as pool:
            list(pool.map(self._work, by_worker.values()))
        self.own_seconds += time.thread_time() - began
        return [_Result(key) for key in keys]

    def _work(self, tasks):
        for task in tasks:
            _, _, program, brief, _, *inputs = task.args
            bundles = [self.bundles[x.key] if isinstance(x, TaskRef) else x for x in inputs]
            with self.turn:
                post = _Post(task.key[1], self)
                self.bundles[task.key] = run_stage(program, brief, post, *bundles)

    def run(self, *_, **__):
        """The workers have no memory of their own to hand back."""


class _Runner(Runner):
    def _open_mailboxes(self):
        """`_Post` needs none."""

    def wait(self, collections):
        """All is computed as it is submitted."""

    def fetch(self, blocks):
        workers = self.workers
        while groups := groups_under(workers):
            self.client.counts.reports += len(groups)
            workers = groups[0]
        homes = homes_of([blocks])[blocks.name]
        return [self.client.bundles[f.key][blocks.name, rank] for rank, f in enumerate(homes)]

    def cut_history(self, collections):
        return collections


def rehearse(config, layout, state=None):
    """The `Counts` of a step of a run with one worker a chunk: its second, or the one from
    `state`."""
    cluster, workers = _Cluster(), list(map(str, range(layout.count)))
    runner = _Runner(cluster, layout, workers, lambda: workers)
    pipeline = Pipeline(model_of(config, layout), runner, lambda row: None)
    if state:
        pipeline.adopt(state)
    else:
        # The first step loads kernels, and fills the caches of plans.
        pipeline.begin()
        pipeline.step(1.0)
    cluster.queues.clear()
    cluster.counts, cluster.own_seconds, began = Counts(), 0.0, time.thread_time()
    pipeline.step(1.0)
    cluster.counts.client = time.thread_time() - began - cluster.own_seconds
    return cluster.counts

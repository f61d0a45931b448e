"""A runner for a run that has one process to itself, and so needs no scheduler."""

from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import AbstractContextManager
from typing import Any

from dask.delayed import Delayed
from dask.task_spec import DataNode

from dasknu.parallel.chunks import guests
from dasknu.parallel.chunks.blocks import Blocks
from dasknu.parallel.chunks.held import Homes, homes_of
from dasknu.parallel.chunks.layout import Layout
from dasknu.parallel.chunks.runner import Runner
from dasknu.parallel.chunks.stage import Parcel, Stage, run_stage

_HERE = "this process"


class _Alone:
    """The client and the post of a cluster that is only this process."""

    def run(self, function: Callable[[], Any], **_: Any) -> dict[str, Any]:
        return {_HERE: function()}

    def send(self, tag: str, worker: int, parcel: Parcel) -> None:
        raise AssertionError("a lone worker has no peer")

    def receive(self, tag: str, workers: Collection[int]) -> list[Parcel]:
        return []

    def flush(self) -> None:
        return None


class InProcessRunner(Runner):
    """Runs the stages that a lone worker would, in the calling thread, as they are submitted.

    The home of a chunk is its bundle itself, where `Runner` has a future of it.
    """

    def __init__(self, layout: Layout) -> None:
        client: Any = _Alone()
        super().__init__(client, layout, [_HERE], lambda: [_HERE])

    def _launch(self, stages: list[Stage], homes: Homes) -> Homes:
        (seat,), before = self._seats, None
        made: Homes = {}
        for stage in stages:
            held = {id(homes[name][0]): homes[name][0] for name in stage.held}.values()
            before = run_stage(stage.program(), stage.brief(seat), _Alone(), before, *held)
            made |= dict.fromkeys(stage.results, [before] * len(seat.ranks))
        return made

    def wait(self, collections: Iterable[Any]) -> None:
        return None

    def fetch(self, blocks: Blocks) -> list[Any]:
        homes = homes_of([blocks])[blocks.name]
        return [bundle[blocks.name, rank] for rank, bundle in enumerate(homes)]

    def delayed(self, blocks: Blocks) -> list[Delayed]:
        pairs = zip(blocks.keys, self.fetch(blocks), strict=True)
        return [Delayed(key, {key: DataNode(key, value)}) for key, value in pairs]

    def scheduling(self) -> AbstractContextManager[None]:
        return guests.in_this_thread()

    def cut_history(self, collections: Mapping[Any, Any]) -> dict[Any, Any]:
        return dict(collections)

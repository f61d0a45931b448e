"""The backgrounds of thousands of cosmologies, with every core running CLASS on many at a time."""

import os
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from dasknu.config import Config
from dasknu.errors import DasknuError
from dasknu.physics.linear.backgrounds import many_backgrounds
from dasknu.physics.universe.background import Background

T = TypeVar("T")

_BATCH = 100
"""Starting a process takes as long as ten quick backgrounds."""


def usable_cores() -> int:
    has_affinity = hasattr(os, "sched_getaffinity")
    return len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1


def with_backgrounds(
    configs: Sequence[Config], function: Callable[[Config, Background], T], is_quick: bool
) -> Generator[T | DasknuError, None, None]:
    """For each config in turn, `function` of it and its background, or the error of either."""

    def outcome(config: Config, background: Background | DasknuError) -> T | DasknuError:
        if isinstance(background, DasknuError):
            return background
        try:
            return function(config, background)
        except DasknuError as error:
            return error

    def of_batch(first: int) -> list[T | DasknuError]:
        batch = configs[first : first + size]
        cosmologies = [config.cosmology.to_physics() for config in batch]
        found = many_backgrounds(cosmologies, is_quick)
        return [outcome(c, found[each]) for c, each in zip(batch, cosmologies, strict=True)]

    size = min(_BATCH, len(configs) // usable_cores() + 1)
    pool = ThreadPoolExecutor(usable_cores())
    try:
        for results in pool.map(of_batch, range(0, len(configs), size)):
            yield from results
    finally:
        pool.shutdown(wait=False, cancel_futures=True)

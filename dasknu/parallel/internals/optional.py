"""Doing without a private part that a library no longer has."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.metadata import version
from typing import Any

logger = logging.getLogger(__name__)


@contextmanager
def optional(library: str, purpose: str) -> Iterator[None]:
    """Leave the block with a warning if it fails. `purpose` completes "dasknu cannot"."""
    try:
        yield
    except Exception as error:  # A changed part raises almost anything.
        warn_once(library, purpose, f"{type(error).__name__}: {error}")


@cache
def warn_once(library: str, purpose: str, cause: str) -> None:
    logger.warning(
        "With %s %s, dasknu cannot %s (%s). Results are not affected.",
        *(library, version(library), purpose, cause),
    )


def overwrite(owner: Any, name: str, value: Any) -> None:
    """Set an attribute that exists. Setting one that was renamed would do nothing, in silence."""
    getattr(owner, name)
    setattr(owner, name, value)

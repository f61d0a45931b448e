"""Keeping what one thread logs from the user, who would otherwise hear every run of a suite."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_warnings: ContextVar[list[str] | None] = ContextVar("warnings", default=None)


def is_captured() -> bool:
    return _warnings.get() is not None


def _passes(record: logging.LogRecord) -> bool:
    if (kept := _warnings.get()) is not None and record.levelno >= logging.WARNING:
        kept.append(record.getMessage())
    return kept is None


@contextmanager
def captured() -> Iterator[list[str]]:
    """Silence those of dasknu's loggers that exist by now, and collect their warnings."""
    # A logger's filter does not see the records of those below it.
    for name, logger in list(logging.root.manager.loggerDict.items()):
        if name.startswith("dasknu.") and isinstance(logger, logging.Logger):
            logger.addFilter(_passes)
    kept: list[str] = []
    token = _warnings.set(kept)
    try:
        yield kept
    finally:
        _warnings.reset(token)

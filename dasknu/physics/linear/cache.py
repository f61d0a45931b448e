"""Named arrays on disk, under a key. A cache that fails costs time, never the run."""

import contextlib
import hashlib
import json
import logging
import uuid
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np

from dasknu.parallel.kernels.cache import folder
from dasknu.physics.linear.boltzmann.invoke import Arrays

logger = logging.getLogger(__name__)

# Raise this with any change to the code that alters what an entry holds.
FORMAT = 2


@cache
def _classy_version() -> str:
    return version("classy")


def entry_name(kind: str, inputs: Any) -> str:
    """The file name for a result that depends on the JSON-like `inputs` and on CLASS's version."""
    text = json.dumps([FORMAT, _classy_version(), inputs], sort_keys=True)
    return f"{kind}-{hashlib.sha256(text.encode()).hexdigest()[:32]}.npz"


def _digest(name: str, arrays: Arrays) -> str:
    digest = hashlib.sha256(name.encode())
    for key, values in sorted(arrays.items()):
        digest.update(f"{key}{values.shape}{values.dtype}".encode())
        digest.update(values.tobytes())
    return digest.hexdigest()


def load(name: str) -> Arrays | None:
    """The entry, or None if it is missing or damaged."""
    path = folder() / name
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        if str(arrays.pop("digest")) != _digest(name, arrays):
            raise ValueError("wrong checksum")
    except (FileNotFoundError, NotADirectoryError):
        return None
    except Exception as error:  # A damaged archive raises almost anything.
        logger.warning("The cache entry %s is damaged (%s) and will be recomputed.", path, error)
        return None
    return arrays


def names(stem: str) -> list[str]:
    """Of the entries that begin with `stem`."""
    with contextlib.suppress(OSError):
        return sorted(path.name for path in folder().glob(f"{stem}*.npz"))
    return []


def remove(stem: str) -> None:
    """Delete the entries that begin with `stem`."""
    for name in names(stem):
        with contextlib.suppress(OSError):
            (folder() / name).unlink()


@cache
def _warn_once(place: str, cause: str) -> None:
    logger.warning(
        "Linear theory cannot be cached in %s (%s). Set DASKNU_CACHE to a writable folder.",
        *(place, cause),
    )


def store(name: str, arrays: Arrays) -> bool:
    """Write the entry so that no reader ever sees a part of it. False if that failed."""
    path = folder() / name
    partial = path.with_name(f".{name}.{uuid.uuid4().hex}.partial")
    contents: dict[str, Any] = {**arrays, "digest": np.array(_digest(name, arrays))}
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            np.savez(file, **contents)
        partial.replace(path)
    except OSError as error:
        _warn_once(str(path.parent), str(error.strerror or error))
        return False
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()
    return True

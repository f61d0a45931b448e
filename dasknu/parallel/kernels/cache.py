"""Where dasknu caches what it has computed, and the files that hold compiled kernels.

A kernel's file is named after all that its code depends on, and appears whole or not at all. So
any number of hosts, alike or not, can fill one folder at once with no lock.
"""

import logging
import os
import stat
import tempfile
import uuid
import zlib
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import platformdirs

logger = logging.getLogger(__name__)

_KERNELS = "kernels"


def folder() -> Path:
    """`DASKNU_CACHE`, or else the user's cache folder."""
    return Path(
        os.environ.get("DASKNU_CACHE") or platformdirs.user_cache_dir("dasknu")
    ).expanduser()


def _kernel_folders(create: bool) -> Iterator[Path]:
    """In order of preference."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen) / f"dasknu-{_KERNELS}"
    with suppress(RuntimeError):  # This user has no home.
        yield folder() / _KERNELS
    with suppress(OSError):
        spare = Path(tempfile.gettempdir()) / f"dasknu-{_KERNELS}-{os.getuid()}"
        if create:
            spare.mkdir(mode=0o700, exist_ok=True)
        # Its files are run as code, and anyone could have made a folder of this name.
        found = spare.lstat()
        if found.st_uid == os.getuid() and stat.S_ISDIR(found.st_mode) and not found.st_mode & 0o22:
            yield spare


def _checksum(name: str, code: bytes) -> bytes:
    return zlib.crc32(code, zlib.crc32(name.encode())).to_bytes(4)


def read_kernel(name: str) -> bytes | None:
    """None if no folder holds it undamaged."""
    for place in _kernel_folders(create=False):
        with suppress(OSError):
            content = (place / name).read_bytes()
            if content[:4] == _checksum(name, content[4:]):
                return content[4:]
    return None


def write_kernel(name: str, code: bytes) -> None:
    """Keep it in the first folder that takes it. If none does, that only costs time."""
    refused = []
    for place in _kernel_folders(create=True):
        partial = place / f".{uuid.uuid4().hex}.partial"
        try:
            place.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(_checksum(name, code) + code)
            partial.replace(place / name)
        except OSError as error:
            refused.append(f" in {place} ({error.strerror})")
            with suppress(OSError):
                partial.unlink()
        else:
            if refused:
                _warn_once(refused[0], f"they go to {place}")
            return
    _warn_once("".join(refused[:1]), "every run compiles them")


@cache
def _warn_once(where: str, outcome: str) -> None:
    logger.warning(
        "Compiled kernels cannot be cached%s, so %s. Set DASKNU_CACHE to a writable folder.",
        *(where, outcome),
    )

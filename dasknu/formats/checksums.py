"""Checksums of input files, by which a resumed run knows that they are unchanged."""

import hashlib
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path

from dasknu.errors import InputError
from dasknu.parallel.kernels import threads

_BLOCK, _READ = 2**26, 2**18
"""Bytes that one thread hashes, and that it reads at a time."""

_Stamp = tuple[Path, int, int, int]
"""A file, its size, and the times of its last changes."""


def checksum(files: Iterable[Path]) -> str:
    """The SHA-256 of a file of up to 64 MiB, as `sha256sum` gives it.

    Of a larger one, or of several, it is the SHA-256 of the digests of all such blocks in turn,
    which threads can share.
    """
    try:
        stats = ((each, each.stat()) for each in files)
        stamps = tuple((each, s.st_size, s.st_mtime_ns, s.st_ctime_ns) for each, s in stats)
        is_large = sum(size for _, size, _, _ in stamps) > _BLOCK
        return (_remembered if is_large else _hashed)(stamps)
    except OSError as error:
        raise InputError(f"Cannot read {error.filename}: {error.strerror}.") from None


def _hashed(stamps: tuple[_Stamp, ...]) -> str:
    blocks = [(path, at) for path, size, _, _ in stamps for at in range(0, size or 1, _BLOCK)]
    digests = threads.each(lambda index: _digest(*blocks[index]), len(blocks))
    return (digests[0] if len(digests) == 1 else hashlib.sha256(b"".join(digests)).digest()).hex()


_remembered = lru_cache(maxsize=1024)(_hashed)


def _digest(path: Path, start: int) -> bytes:
    digest = hashlib.sha256()
    with path.open("rb") as file:
        file.seek(start)
        while file.tell() < start + _BLOCK and (data := file.read(_READ)):
            digest.update(data)
    return digest.digest()

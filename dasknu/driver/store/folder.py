"""The folder that holds a store. Each file in it appears whole or not at all."""

import errno
import logging
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import filelock

from dasknu.errors import InputError, RunError

logger = logging.getLogger(__name__)

PARTIAL = ".partial"


@dataclass(frozen=True)
class Folder:
    """On a file system. `location` is absolute, so that it means the same to every worker."""

    location: str

    def __str__(self) -> str:
        return self.location

    @property
    def path(self) -> Path:
        return Path(self.location)

    @property
    def name(self) -> str:
        return self.location.rpartition("/")[2]

    @property
    def parent(self) -> "Folder":
        return type(self)(self.location.rpartition("/")[0] or "/")

    @property
    def is_atomic(self) -> bool:
        """Whether `write` can keep this module's promise here."""
        return True

    def read(self, key: str) -> bytes | None:
        """None if there is no such file."""
        try:
            return (self.path / key).read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None

    def write(self, key: str, data: Any) -> None:
        """Write a buffer through to the disk, then move it into place."""
        target = self.path / key
        partial = target.with_name(f"{target.name}.{uuid.uuid4().hex}{PARTIAL}")
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            with partial.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(target)
        except OSError as error:
            with suppress(OSError):
                partial.unlink()
            full = error.errno in (errno.ENOSPC, errno.EDQUOT)
            cause = "the disk is full" if full else error.strerror
            raise RunError(f"could not write {target}: {cause}") from None

    def names(self, key: str = "") -> list[str]:
        """What lies directly under `key`."""
        folder = self.path / key
        return sorted(each.name for each in folder.iterdir()) if folder.is_dir() else []

    def remove(self, key: str) -> None:
        target = self.path / key
        if target.is_dir() and not target.is_symlink():
            shutil.rmtree(target, ignore_errors=True)
        else:
            target.unlink(missing_ok=True)

    def used_bytes(self) -> int:
        return sum(each.stat().st_size for each in self.path.rglob("*") if each.is_file())

    def free_bytes(self) -> int:
        existing = next(each for each in (self.path, *self.path.parents) if each.exists())
        return shutil.disk_usage(existing).free

    def _lock(self) -> filelock.BaseFileLock:
        return filelock.FileLock(f"{self.path}.lock", blocking=False)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other runs out. The system frees the lock however this process ends."""
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self} is a file, not a dasknu store. Choose another --output.")
        lock = self._lock()
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except filelock.Timeout:
            raise InputError(
                f"{self} is in use by another run. Wait for it, or choose another --output."
            ) from None
        except NotImplementedError:
            logger.warning("This file system has no locks: start no second run on %s.", self)
        except OSError as error:
            raise InputError(f"Cannot write to {self}: {error.strerror}.") from None
        try:
            yield
        finally:
            with suppress(OSError):
                Path(lock.lock_file).unlink()
            lock.release()

    def is_locked(self) -> bool:
        """Whether a run is at work here, as far as this process can tell."""
        lock = self._lock()
        try:
            if Path(lock.lock_file).exists():
                with lock:
                    pass
        except (OSError, NotImplementedError):
            return True
        return False

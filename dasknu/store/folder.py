"""The folder that holds a store. Each file in it appears whole or not at all."""

import errno
import fcntl
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dasknu.errors import InputError, RunError
from dasknu.store import lease

PARTIAL = ".partial"
_CLAIM_BYTES = 256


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
        lease.check_still_ours(self.location)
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
        lease.check_still_ours(self.location)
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

    def _lease(self, descriptor: int | None = None) -> lease.Lease:
        """The claim beside the store. `descriptor` is its file, if this process has flocked it."""
        beside, name = self.parent, f"{self.name}.lock"

        def write(claim: bytes) -> None:
            if descriptor is None:
                beside.write(name, claim)
                return
            # In place, since the flock is on this very file. On a full disk that alone must do.
            with suppress(OSError):
                os.pwrite(descriptor, claim.ljust(_CLAIM_BYTES), 0)
                os.fsync(descriptor)

        def read() -> bytes | None:
            if descriptor is not None and _is_at(descriptor, beside.path / name):
                return os.pread(descriptor, _CLAIM_BYTES, 0)
            return beside.read(name)

        has_flock = descriptor is not None
        return lease.Lease(self.location, read, write, lambda: beside.remove(name), has_flock)

    @contextmanager
    def locked(self, wait: bool = False) -> Iterator[None]:
        """Keep other runs out. With `wait`, the claim of a run that was killed is waited out.

        Some file systems have no flock, or one for each host, so a lease goes with it.
        """
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self} is a file, not a dasknu store. Choose another --output.")
        with ExitStack() as stack:
            try:
                self.path.parent.mkdir(parents=True, exist_ok=True)
                descriptor = stack.enter_context(_flocked(Path(f"{self}.lock"), claiming=True))
            except BlockingIOError:
                raise InputError(
                    f"{self} is in use by another run. Wait for it, or choose another --output."
                ) from None
            except OSError as error:
                raise InputError(f"Cannot write to {self}: {error.strerror}.") from None
            stack.enter_context(self._lease(descriptor).held(wait))
            yield

    def is_locked(self) -> bool:
        """Whether a run is at work here, as far as this process can tell."""
        try:
            with _flocked(Path(f"{self}.lock"), claiming=False) as descriptor:
                return self._lease(descriptor).is_live()
        except (FileNotFoundError, NotADirectoryError):
            return False
        except OSError:
            return True


def _is_at(descriptor: int, path: Path) -> bool:
    with suppress(OSError):
        return os.path.samestat(os.fstat(descriptor), path.stat())
    return False


@contextmanager
def _flocked(path: Path, claiming: bool) -> Iterator[int | None]:
    """The file under flock, or None where there is no flock. Raises `BlockingIOError` if held."""
    flags = os.O_RDWR | os.O_CREAT if claiming else os.O_RDONLY
    descriptor = os.open(path, flags | os.O_NOFOLLOW, 0o666)
    try:
        try:
            fcntl.flock(descriptor, (fcntl.LOCK_EX if claiming else fcntl.LOCK_SH) | fcntl.LOCK_NB)
            has_flock = True
        except OSError as error:  # Each file system has its own number for "not supported".
            if error.errno in (errno.EAGAIN, errno.EACCES):
                raise BlockingIOError from None
            has_flock = False
        if has_flock and claiming and not _is_at(descriptor, path):
            raise BlockingIOError  # Its holder has just removed or replaced it.
        yield descriptor if has_flock else None
    finally:
        os.close(descriptor)

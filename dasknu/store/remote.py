"""A store's folder behind an fsspec URL."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import fsspec

from dasknu.errors import InputError, RunError
from dasknu.store import lease
from dasknu.store.folder import Folder

ATOMIC = {"s3", "s3a", "gs", "gcs", "abfs", "abfss", "az"}
"""Protocols whose objects appear whole or not at all, which is what a checkpoint's switch needs."""


@dataclass(frozen=True)
class RemoteFolder(Folder):
    """Each process reaches it with its own credentials, as fsspec finds them."""

    @property
    def is_atomic(self) -> bool:
        return self.location.partition("://")[0] in ATOMIC

    @contextmanager
    def _access(self, key: str, error: type[Exception] = RunError) -> Iterator[tuple[Any, str]]:
        try:
            system, root = fsspec.url_to_fs(self.location, use_listings_cache=False)
            yield system, f"{root}/{key}".rstrip("/")
        except (InputError, RunError):
            raise
        except Exception as cause:  # Each backend has errors of its own.
            raise error(f"could not reach {self}: {cause or type(cause).__name__}") from None

    def check(self) -> None:
        with self._access("", InputError) as (system, path):
            system.exists(path)

    def read(self, key: str) -> bytes | None:
        with self._access(key) as (system, path), suppress(FileNotFoundError):
            return system.cat_file(path)
        return None

    def write(self, key: str, data: Any) -> None:
        lease.check_still_ours(self.location)
        with self._access(key) as (system, path):
            if not self.is_atomic:
                system.makedirs(path.rpartition("/")[0], exist_ok=True)
            system.pipe_file(path, bytes(data))

    def names(self, key: str = "") -> list[str]:
        with self._access(key) as (system, path), suppress(FileNotFoundError):
            return sorted(each.rstrip("/").rpartition("/")[2] for each in system.ls(path, False))
        return []

    def remove(self, key: str) -> None:
        lease.check_still_ours(self.location)
        # By exact names: fsspec would read the user's brackets and stars as a pattern.
        with self._access(key) as (system, path):
            for name in system.find(path):
                with suppress(FileNotFoundError):
                    system.rm_file(name)
            # Unlike an object store, a file system keeps its empty folders.
            for name in [] if self.is_atomic else sorted(system.find(path, withdirs=True))[::-1]:
                with suppress(OSError):
                    system.rmdir(name)

    def used_bytes(self) -> int:
        with self._access("") as (system, path):
            return sum(each["size"] for each in system.find(path, detail=True).values())

    def free_bytes(self) -> int:
        return 2**63

    def is_locked(self) -> bool:
        return self._lease().is_live()

    def locked(self, wait: bool = False) -> Any:
        """Keep other runs out with a lease, which lapses a minute after this process ends."""
        return self._lease().held(wait)

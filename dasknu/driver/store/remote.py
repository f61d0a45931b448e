"""A store's folder behind an fsspec URL."""

import json
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import fsspec

from dasknu.driver.store.folder import Folder
from dasknu.errors import InputError, RunError

ATOMIC = {"s3", "s3a", "gs", "gcs", "abfs", "abfss", "az"}
"""Protocols whose objects appear whole or not at all, which is what a checkpoint's switch needs."""

_LEASE_SECONDS = 60.0
"""A run renews its claim on the store four times in this span."""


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
        with self._access(key) as (system, path):
            if not self.is_atomic:
                system.makedirs(path.rpartition("/")[0], exist_ok=True)
            system.pipe_file(path, bytes(data))

    def names(self, key: str = "") -> list[str]:
        with self._access(key) as (system, path), suppress(FileNotFoundError):
            return sorted(each.rstrip("/").rpartition("/")[2] for each in system.ls(path, False))
        return []

    def remove(self, key: str) -> None:
        # By exact names: fsspec would read the user's brackets and stars as a pattern.
        with self._access(key) as (system, path):
            for name in system.find(path):
                with suppress(FileNotFoundError):
                    system.rm_file(name)

    def used_bytes(self) -> int:
        with self._access("") as (system, path):
            return sum(each["size"] for each in system.find(path, detail=True).values())

    def free_bytes(self) -> int:
        return 2**63

    def _claim(self) -> dict[str, Any]:
        with suppress(ValueError):
            return json.loads(self.parent.read(f"{self.name}.lock") or "")
        return {"owner": None, "time": 0}

    def is_locked(self) -> bool:
        return time.time() < self._claim()["time"] + _LEASE_SECONDS

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other runs out with a lease, which lapses a minute after this process ends."""
        owner, done = uuid.uuid4().hex, threading.Event()
        busy = InputError(
            f"{self} is in use by another run, or was less than {_LEASE_SECONDS:g} s ago. "
            "Wait for it, or choose another --output."
        )

        def claim() -> None:
            text = json.dumps({"owner": owner, "time": time.time()})
            self.parent.write(f"{self.name}.lock", text.encode())

        def renew() -> None:
            while not done.wait(_LEASE_SECONDS / 4):
                with suppress(RunError):
                    claim()

        try:
            if self.is_locked():
                raise busy
            claim()
            # Of two runs that claim at once, only the later finds its own claim.
            time.sleep(1)
            if self._claim()["owner"] != owner:
                raise busy
        except RunError as error:
            raise InputError(f"Cannot write the output: {error}.") from None
        (keeper := threading.Thread(target=renew, daemon=True)).start()
        try:
            yield
        finally:
            done.set()
            keeper.join()
            with suppress(RunError):
                self.parent.remove(f"{self.name}.lock")

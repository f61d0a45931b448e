"""Zarr arrays whose data is written before, and apart from, their metadata.

Zarr encodes into memory and `Folder` writes the files. Until its metadata is published an array
does not exist for any reader, so none can take missing chunks for fill values.
"""

import json
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import zarr
from zarr.buffer import default_buffer_prototype
from zarr.storage import MemoryStore

from dasknu.errors import RunError
from dasknu.store.folder import Folder
from dasknu.store.variables import Variable

METADATA = "zarr.json"


@dataclass(frozen=True)
class ArraySpec:
    path: str
    variable: Variable
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    shards: tuple[int, ...] | None = None
    fill_value: Any = None
    """What a missing file reads as, in an array that is published before it is whole."""

    def _create(self, files: dict[str, Any]) -> Any:
        variable = self.variable
        return zarr.create_array(
            MemoryStore(files),
            shape=self.shape,
            dtype=variable.dtype,
            chunks=self.chunks,
            shards=self.shards,
            fill_value=self.fill_value,
            # Compression gains little on noisy floats, and much on a log's padding.
            compressors=None if self.shards else "auto",
            dimension_names=variable.dimensions,
            attributes={"units": variable.units, "long_name": variable.long_name},
            config={"write_empty_chunks": True},
        )

    def write(self, folder: Folder, values: Any, region: Any = ...) -> dict[str, Any]:
        """Write a region made of whole files, and return the array's metadata."""
        files: dict[str, Any] = {}
        array = self._create(files)
        if np.size(values):
            array[region] = values
        metadata = json.loads(files.pop(METADATA).to_bytes())
        for key, buffer in files.items():
            folder.write(f"{self.path}/{key}", buffer.as_numpy_array())
        return metadata

    def read(self, folder: Folder, index: int) -> np.ndarray:
        """The rows in the files at one `index` of the first axis. Raises `RunError`."""
        files: dict[str, Any] = {}
        array, (size, *sides) = self._create(files), self.shards or self.chunks
        counts = (-(-whole // side) for whole, side in zip(self.shape[1:], sides, strict=True))
        keys = ["/".join(map(str, ("c", index, *rest))) for rest in np.ndindex(*counts)]
        found = {key: folder.read(f"{self.path}/{key}") for key in keys}
        if all(found.values()):
            buffer: Any = default_buffer_prototype().buffer
            files |= {key: buffer.from_bytes(data) for key, data in found.items()}
            with suppress(Exception):  # Each codec has its own.
                return array[index * size : (index + 1) * size]
        raise RunError(
            f"{folder}/{self.path}/c/{index} is missing or damaged. "
            "Restore it from a backup, or start again with --overwrite"
        )

    def metadata(self) -> dict[str, Any]:
        files: dict[str, Any] = {}
        self._create(files)
        return json.loads(files[METADATA].to_bytes())


def write_whole(folder: Folder, path: str, variable: Variable, values: Any) -> dict[str, Any]:
    """Write a small array as one chunk, and return its metadata by its path."""
    shape = np.shape(values)
    return {path: ArraySpec(path, variable, shape, shape).write(folder, values)}


def group(**attributes: Any) -> dict[str, Any]:
    """The metadata of a group."""
    return {"zarr_format": 3, "node_type": "group", "attributes": attributes}

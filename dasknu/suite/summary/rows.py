"""An array along `run`, whose rows arrive in any order."""

import json
from collections import defaultdict
from math import nan, prod
from typing import Any

import numpy as np
import zarr
from zarr.buffer.cpu import Buffer
from zarr.storage import MemoryStore

from dasknu.store.arrays import METADATA
from dasknu.store.folder import Folder
from dasknu.store.variables import Variable

_MOST_ROWS, _MOST_VALUES = 256, 2**15
"""Of a chunk. It is rewritten for each row that it gains."""


class Rows:
    """Each chunk is replaced whole, so a reader sees every row as it was or as it is."""

    def __init__(self, folder: Folder, path: str, variable: Variable, shape: tuple[int, ...]):
        self._folder, self._path, self._files = folder, path, dict[str, Any]()
        self._length = max(1, min(_MOST_ROWS, _MOST_VALUES // prod(shape)))
        self._chunk: Any = zarr.create_array(
            MemoryStore(self._files),
            shape=(self._length, *shape),
            chunks=(self._length, *shape),
            dtype=variable.dtype,
            fill_value="" if variable.dtype == "str" else nan,
            dimension_names=variable.dimensions,
            attributes={"units": variable.units, "long_name": variable.long_name},
            config={"write_empty_chunks": True},
        )
        self._metadata = json.loads(self._files[METADATA].to_bytes())
        self._inner = "/0" * len(shape)
        self._pending: dict[int, dict[int, Any]] = defaultdict(dict)

    def metadata(self, runs: int) -> dict[str, Any]:
        return self._metadata | {"shape": [runs, *self._metadata["shape"][1:]]}

    def __setitem__(self, row: int, values: Any) -> None:
        self._pending[row // self._length][row % self._length] = values

    def flush(self) -> None:
        key = f"c/0{self._inner}"
        for index, rows in self._pending.items():
            file = f"{self._path}/c/{index}{self._inner}"
            self._files.pop(key, None)
            if data := self._folder.read(file):
                self._files[key] = Buffer.from_bytes(data)
            chunk = np.array(self._chunk[...])
            for row, values in rows.items():
                chunk[row] = values
            self._chunk[...] = chunk
            self._folder.write(file, self._files.pop(key).as_numpy_array())
        self._pending.clear()

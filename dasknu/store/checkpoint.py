"""Checkpoints: the whole `State`, inside the store.

Workers write each chunk of each array as one raw file in a new folder. Then the client replaces
`checkpoints/latest.json`, which lists those files with their checksums, and only then deletes the
older folder.
"""

import json
import uuid
import zlib
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import dask.dataframe as dd
import numpy as np
import pandas as pd

from dasknu.errors import InputError, RunError
from dasknu.parallel.chunks.blocks import Blocks, PerChunk, map_chunks
from dasknu.parallel.chunks.layout import Box, Layout, shape_of
from dasknu.parallel.chunks.partitions import columns_of, frame_of, outside
from dasknu.parallel.chunks.redistribute import Region, make_plan, shifted
from dasknu.parallel.chunks.runner import Runner
from dasknu.parallel.kernels import threads
from dasknu.parallel.kernels.threads import split
from dasknu.physics.state import HOME, Part, State
from dasknu.store import FORMAT_VERSION, READABLE_VERSIONS
from dasknu.store.folder import Folder

TOP, LABEL = "checkpoints", "checkpoint"
_LATEST = f"{TOP}/latest.json"
_GRID = "values"
_CURE = "Restore it from a backup, or start again with --overwrite"

Files = dict[str, dict[str, Any]]
"""One chunk of one field: for each of its arrays, a file's `key`, `dtype`, `shape` and `crc32`."""


@dataclass(frozen=True)
class Checkpoint:
    name: str
    a: float
    step: int
    outputs: int
    """How many were written by then."""
    starts: list[float]
    """The scale factor at which each massive species starts to evolve."""
    chunks: list[int]
    parts: dict[str, Any]
    """For each part its `scalars`, and for each of its `fields` the grid size `n` and `files`.

    `n` is None for maps: named arrays of rows, whose columns are shared evenly among the chunks.
    """


def latest(folder: Folder) -> Checkpoint | None:
    """The store's checkpoint, if it has one."""
    if (text := folder.read(_LATEST)) is None:
        return None
    try:
        document = json.loads(text)
        body = document["checkpoint"]
        is_known = document["format_version"] in READABLE_VERSIONS
        if is_known and document["crc32"] == _checksum(body):
            return Checkpoint(**body)
    except (ValueError, KeyError, TypeError):
        pass
    raise InputError(f"The checkpoint {folder}/{_LATEST} is damaged. {_CURE}.")


def save(folder: Folder, runner: Runner, state: State, outputs: int, starts: list[float]) -> None:
    """Replace the checkpoint by `state`."""
    name, fields = f"step-{state.step}-{uuid.uuid4().hex[:8]}", state.fields()
    ranks = range(runner.layout.count)
    writes = {}
    for (part, field), collection in fields.items():
        prefixes = PerChunk([f"{TOP}/{name}/{part}.{field}.{rank}" for rank in ranks])
        writes[part, field] = map_chunks(LABEL, _save, collection, folder, prefixes)
    parts: Any = {k: {"scalars": dict(v.scalars), "fields": {}} for k, v in state.parts.items()}
    for (part, field), written in runner.submit(writes).items():
        collection, n = fields[part, field], None
        if isinstance(collection, dd.DataFrame):
            n = state.parts[part].scalars[HOME]
        elif not isinstance(collection, Blocks):
            n = collection.shape[0]
        parts[part]["fields"][field] = {"n": n, "files": runner.fetch(written)}
    chunks = [runner.layout.px, runner.layout.py]
    body = asdict(Checkpoint(name, state.a, state.step, outputs, starts, chunks, parts))
    document = {"format_version": FORMAT_VERSION, "crc32": _checksum(body), "checkpoint": body}
    folder.write(_LATEST, json.dumps(document).encode())
    sweep(folder)


def sweep(folder: Folder) -> None:
    """Delete everything but the latest checkpoint."""
    if (kept := latest(folder)) is None:
        folder.remove(TOP)
        return
    for name in set(folder.names(TOP)) - {kept.name, "latest.json"}:
        folder.remove(f"{TOP}/{name}")


def clear(folder: Folder) -> None:
    folder.remove(_LATEST)
    folder.remove(TOP)


def load(folder: Folder, checkpoint: Checkpoint, layout: Layout) -> State:
    """The lazy state, on any layout. Each chunk reads the files that overlap it."""
    old, parts = Layout(*checkpoint.chunks), {}
    for name, part in checkpoint.parts.items():
        fields: dict[str, Any] = {}
        for field, entry in part["fields"].items():
            n, files = entry["n"], entry["files"]
            if n is None:
                fields[field] = _load_maps(folder, files, layout)
                continue
            plan, boxes = make_plan(old.real(n), layout.real(n)), old.real(n)
            sources: list[list[Any]] = [[] for _ in range(layout.count)]
            for source, target, (region,) in plan.routes:
                (place,) = plan.places[target][len(sources[target])]
                sources[target].append((files[source], boxes[source], region, place))
            is_grid = _GRID in files[0]
            arguments = folder, PerChunk(sources), PerChunk(layout.real(n))
            chunks = map_chunks(LABEL, _grid if is_grid else _particles, *arguments, layout=layout)
            meta = pd.DataFrame({key: np.empty(0, file["dtype"]) for key, file in files[0].items()})
            fields[field] = chunks.array(n) if is_grid else chunks.frame(meta)
        parts[name] = Part(fields, part["scalars"])
    return State(checkpoint.a, checkpoint.step, parts)


def _load_maps(folder: Folder, files: list[Files], layout: Layout) -> Blocks:
    columns = sum(next(iter(each.values()))["shape"][1] for each in files)
    old = list(zip(files, split(columns, len(files)), strict=True))
    sources = [
        [(each, part) for each, span in old for part, _ in shifted(span, band)]
        or [(files[0], slice(0))]
        for band in split(columns, layout.count)
    ]
    return map_chunks(LABEL, _maps, folder, PerChunk(sources), layout=layout)


def _checksum(body: Any) -> int:
    return zlib.crc32(json.dumps(body).encode())


def _save(chunk: Any, folder: Folder, prefix: str) -> Files:
    arrays = {_GRID: chunk} if isinstance(chunk, np.ndarray) else chunk
    named = list((columns_of(chunk) if isinstance(chunk, pd.DataFrame) else arrays).items())

    def write(index: int) -> tuple[str, dict[str, Any]]:
        name, array = named[index]
        key, data = f"{prefix}.{name}", np.ascontiguousarray(array)
        folder.write(key, data)
        crc32 = zlib.crc32(data.data)
        return name, {"key": key, "dtype": data.dtype.str, "shape": data.shape, "crc32": crc32}

    return dict(threads.each(write, len(named)))


def _read(folder: Folder, file: dict[str, Any]) -> np.ndarray:
    data = folder.read(file["key"])
    if data is None or zlib.crc32(data) != file["crc32"]:
        fault = "missing" if data is None else "damaged"
        raise RunError(f"the checkpoint file {folder}/{file['key']} is {fault}. {_CURE}")
    return np.frombuffer(data, file["dtype"])


def _grid(
    folder: Folder, sources: Sequence[tuple[Files, Box, Region, Region]], box: Box
) -> np.ndarray:
    grid = np.empty(shape_of(box), np.float32)
    for files, old_box, region, place in sources:
        grid[place] = _read(folder, files[_GRID]).reshape(shape_of(old_box))[region]
    return grid


def _maps(folder: Folder, sources: Sequence[tuple[Files, slice]]) -> dict[str, np.ndarray]:
    return {
        name: np.hstack(
            [_read(folder, f[name]).reshape(f[name]["shape"])[:, at] for f, at in sources]
        )
        for name in sources[0][0]
    }


def _particles(
    folder: Folder, sources: Sequence[tuple[Files, Box, Region, Region]], box: Box
) -> pd.DataFrame:
    pieces: dict[str, list[np.ndarray]] = {name: [] for name in sources[0][0]}
    for files, *_ in sources:
        mine = ~outside(_read(folder, files["x"]), _read(folder, files["y"]), box)
        for name, file in files.items():
            pieces[name].append(_read(folder, file)[mine])
    return frame_of({name: np.concatenate(pieces.pop(name)) for name in list(pieces)})

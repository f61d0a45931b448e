"""A table in the store that the workers add rows to, as a run goes.

Its last file is written again with each addition, and keeps the rows that it had. So a run that
goes back to a checkpoint needs only to know how many rows there were.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from dasknu.parallel.chunks.blocks import Blocks, PerChunk, map_chunks
from dasknu.parallel.chunks.layout import Span
from dasknu.parallel.chunks.partitions import Columns
from dasknu.parallel.chunks.redistribute import make_plan, redistribute
from dasknu.parallel.chunks.runner import Runner
from dasknu.parallel.kernels import threads
from dasknu.store.arrays import ArraySpec, write_whole
from dasknu.store.bulk import LABEL, Nodes
from dasknu.store.folder import PARTIAL, Folder
from dasknu.store.variables import COMPONENT, Variable


@dataclass(frozen=True)
class GrowingTable:
    folder: Folder
    path: str
    """Of its group."""
    variables: Mapping[str, Variable]
    """A second dimension is of three components."""
    per_file: int
    rows: int

    def _spec(self, name: str, rows: int) -> ArraySpec:
        variable = self.variables[name]
        sizes = ((size, 3)[: len(variable.dimensions)] for size in (rows, self.per_file))
        return ArraySpec(f"{self.path}/{name}", variable, *sizes)

    def nodes(self) -> Nodes:
        return {
            f"{self.path}/{name}": self._spec(name, self.rows).metadata() for name in self.variables
        }

    def begun(self) -> Nodes:
        """Its `nodes`, and those that do not change."""
        axes = write_whole(self.folder, f"{self.path}/component", COMPONENT, np.arange(3))
        return axes | self.nodes()

    def sweep(self) -> None:
        """Delete the files that lie beyond its rows, or were left half written."""
        count = -(-self.rows // self.per_file)
        for path in (f"{self.path}/{name}/c" for name in self.variables):
            for name in self.folder.names(path):
                if not name.isdigit() or int(name) >= count:
                    self.folder.remove(f"{path}/{name}")
            for name in self.folder.names(last := f"{path}/{count - 1}"):
                if name.endswith(PARTIAL):
                    self.folder.remove(f"{last}/{name}")

    def extended(self, runner: Runner, columns: Blocks) -> "GrowingTable":
        """After writing each chunk's held `Columns`, in the order of the chunks."""
        ends = np.cumsum([self.rows, *runner.compute(map_chunks(LABEL, _length, columns))]).tolist()
        if ends[-1] == self.rows:
            return self
        size, count = self.per_file, runner.layout.count
        first, stop = self.rows // size, -(-ends[-1] // size)
        spans = [
            (max((first + a) * size, self.rows), max(min((first + b) * size, ends[-1]), self.rows))
            for a, b in threads.split(stop - first, count)
        ]
        data = map_chunks(LABEL, _flat, columns, list(self.variables))
        if count > 1:
            plan = make_plan([[span] for span in pairwise(ends)], [[span] for span in spans])
            data = redistribute(LABEL, "regroup", plan, [data])
        runner.compute(map_chunks(LABEL, self._write, data, PerChunk(spans)))
        return replace(self, rows=ends[-1])

    def _write(self, data: tuple[np.ndarray, ...], span: Span) -> None:
        (start, stop), pieces, columns = span, iter(data), []
        for name, variable in self.variables.items():
            columns.append((name, [next(pieces) for _ in range(3 ** len(variable.dimensions[1:]))]))

        def write(index: int) -> None:
            name, parts = columns[index]
            spec, values = self._spec(name, stop), np.stack(parts, 1) if parts[1:] else parts[0]
            if earlier := start % self.per_file:
                values = np.concatenate(
                    [spec.read(self.folder, start // self.per_file)[:earlier], values]
                )
            spec.write(self.folder, values, slice(start - earlier, stop))

        threads.each(write, len(columns) if start < stop else 0)


def _length(columns: Columns) -> int:
    return len(next(iter(columns.values())))


def _flat(columns: Columns, names: list[str]) -> tuple[np.ndarray, ...]:
    """With an array for each component of a vector."""
    return tuple(part for name in names for part in np.atleast_2d(columns[name].T))

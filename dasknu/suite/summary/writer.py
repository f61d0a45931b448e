"""The summary of a suite in progress.

A run's statistics are on disk before its status says `complete`, and the root lists an array only
once that is there. Nothing here is the only copy of anything: the runs' stores can remake it.
"""

import json
import time
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

import xarray as xr
import zarr

from dasknu.errors import RunError
from dasknu.store import FORMAT_VERSION
from dasknu.store.arrays import METADATA, group, write_whole
from dasknu.store.folder import Folder
from dasknu.store.root import SUITE_CREATOR, SUMMARY, find_root, inside
from dasknu.store.variables import RUN, Variable
from dasknu.suite.members import Member
from dasknu.suite.reading.stencils import TOP, Stencil
from dasknu.suite.summary.coordinates import coordinates_of, name_of
from dasknu.suite.summary.derivatives import derivative_arrays
from dasknu.suite.summary.rows import Rows
from dasknu.suite.summary.shapes import REDSHIFT, Shapes, group_of
from dasknu.suite.summary.statistics import Statistics, statistics_of

_FLUSH_SECONDS = 5.0

_OF_EACH_RUN = {
    "A_s": Variable((RUN,), "f8", "1", "amplitude of the primordial spectrum"),
    "sigma8": Variable((RUN,), "f8", "1", "linear rms of total matter in 8 Mpc/h today"),
    "seconds": Variable((RUN,), "f8", "s", "wall time of the attempt that completed the run"),
    "error": Variable((RUN,), "str", "1", "why the run failed"),
    "status": Variable((RUN,), "str", "1", "complete, failed or waiting"),
}
"""In the order in which they are written."""


class Summary:
    """It goes on from what the suite's `folder` holds, with the runs that are `complete`."""

    def __init__(
        self,
        folder: Folder,
        members: list[Member],
        keys: list[str],
        complete: Collection[int],
        stencils: Sequence[Stencil] = (),
    ) -> None:
        self._suite, self.folder = folder, inside(folder, SUMMARY)
        self._members = {member.number: (row, member) for row, member in enumerate(members)}
        self._coordinates = coordinates_of(members, keys)
        self._attributes: dict[str, Any] = {
            "creator": SUITE_CREATOR,
            "format_version": FORMAT_VERSION,
            "versions": {"dasknu": version("dasknu")},
            "varied": [name_of(key) for key in keys],
            "status": "running",
        }
        if stencils:
            base = members[0].point.config
            self._attributes |= {
                "stencils": list(map(asdict, stencils)),
                "box_size": base.box_size,
                "fixed_amplitude": base.initial_conditions.fixed_amplitude,
                **({"noise": noise} if (noise := base.initial_conditions.noise) else {}),
            }
        points = {member.point for member in members}
        self._redshifts = sorted({z for p in points for z in p.config.output.redshifts})[::-1]
        self._own = {name: Rows(self.folder, name, each, ()) for name, each in _OF_EACH_RUN.items()}
        self._rows: dict[str, Rows] = {}
        self._nodes: dict[str, Any] = {}
        self._published: dict[str, Any] = {}
        self._flushed_at, self._has_news = -_FLUSH_SECONDS, False
        self._shapes, self.gathered = self._recalled(complete) or self._emptied()
        for number, (row, _) in self._members.items():
            if number not in self.gathered:
                self._own["status"][row], self._own["error"][row] = "waiting", ""
        self.flush()
        # The root no longer lists them, and `finish` takes them anew from all runs.
        self.folder.remove(TOP)
        self._flushed_at = -_FLUSH_SECONDS

    def _recalled(self, complete: Collection[int]) -> tuple[Shapes, set[int]] | None:
        """Of the summary on disk, if the suite has only been added to since."""
        if (root := find_root(self.folder, SUITE_CREATOR)) is None:
            return None
        with suppress(Exception):  # Zarr has no one error for a damaged store.
            nodes, shapes = root["consolidated_metadata"]["metadata"], Shapes(self._redshifts)
            tree: Any = zarr.open_group(self.folder.location, mode="r")
            numbers, states = tree[RUN][:].tolist(), tree["status"][:].tolist()
            done = {n for n, state in zip(numbers, states, strict=True) if state == "complete"}
            labels = {RUN, *root["attributes"]["coordinates"].split()}
            for path, node in nodes.items():
                is_of_runs = "/" in path and not path.startswith(f"{TOP}/")
                is_array = node["node_type"] == "array"
                if is_of_runs and is_array and path.rpartition("/")[2] not in labels:
                    shapes.recall(path, nodes, tree[path])
            if (
                numbers == list(self._members)[: len(numbers)]
                and done <= set(complete)
                and labels <= self._coordinates.keys()
                and tree[f"power/{REDSHIFT}"][:].tolist() == self._redshifts
            ):
                return shapes, done
        return None

    def _emptied(self) -> tuple[Shapes, set[int]]:
        self._write_root({})
        for name in set(self.folder.names()) - {METADATA}:
            self.folder.remove(name)
        return Shapes(self._redshifts), set()

    def add(self, number: int, statistics: Statistics, seconds: float) -> None:
        """Raises `Mismatch` if the run's statistics do not go with those of the others."""
        arrays = self._shapes.at_all_redshifts(statistics.arrays)
        if self._shapes.widen(arrays):
            self._reshape()
        row = self._members[number][0]
        self._fill(row, arrays)
        scalars = statistics.scalars | {"seconds": seconds, "error": "", "status": "complete"}
        for name, value in scalars.items():
            self._own[name][row] = value
        self.gathered.add(number)
        self._has_news = True

    def fail(self, number: int, cause: str) -> None:
        row = self._members[number][0]
        self._own["error"][row], self._own["status"][row] = cause, "failed"
        self._has_news = True

    def _fill(self, row: int, arrays: dict[str, Any]) -> None:
        for path, (_, values) in arrays.items():
            if self._shapes.columns[path].shared is None:
                self._rows_of(path)[row] = self._shapes.padded(path, values)

    def _rows_of(self, path: str) -> Rows:
        if path not in self._rows:
            self._rows[path] = Rows(self.folder, path, *self._shapes.stored(path))
        return self._rows[path]

    def _reshape(self) -> None:
        """Withdraw the groups, and gather them anew in a form that has room for all runs."""
        self._nodes = {path: node for path, node in self._nodes.items() if "/" not in path}
        tops = {path.partition("/")[0] for path in self._shapes.columns}
        self._write_root({p: n for p, n in self._published.items() if p.split("/")[0] not in tops})
        for top in tops:
            self.folder.remove(top)
        self._rows, self._published = {}, {}
        for index, number in enumerate(sorted(self.gathered), start=1):
            row, member = self._members[number]
            try:
                arrays = statistics_of(inside(self._suite, member.store)).arrays
            except Exception as error:
                raise RunError(f"cannot read {member.store} for the summary: {error}") from None
            self._fill(row, self._shapes.at_all_redshifts(arrays))
            if index % 256 == 0:
                for rows in self._rows.values():
                    rows.flush()
        self._flushed_at = -_FLUSH_SECONDS

    def _groups(self) -> set[str]:
        return set(map(group_of, self._shapes.columns))

    def flush_if_due(self) -> None:
        if self._has_news and time.monotonic() > self._flushed_at + _FLUSH_SECONDS:
            self.flush()

    def finish(self, status: str) -> None:
        """As `flush`, with the derivatives that the complete runs give."""
        if "stencils" in self._attributes:
            self.flush()
            with xr.open_datatree(self.folder.location, engine="zarr", chunks=None) as tree:
                arrays = derivative_arrays(tree)
            for path, array in arrays.items():
                self._nodes |= write_whole(self.folder, path, *array)
                while path := group_of(path):
                    self._nodes[path] = group()
        self.flush(status)

    def flush(self, status: str = "running") -> None:
        """Bring all that is on disk up to date. `status` is the suite's."""
        count, nodes = len(self._members), self._nodes
        whole = {
            f"{top}/{name}".lstrip("/"): column
            for top in ("", *self._groups())
            for name, column in self._coordinates.items()
        }
        listed = {}
        for path, column in self._shapes.columns.items():
            if column.shared is None:
                self._rows_of(path).flush()
                listed[path] = self._rows[path].metadata(count)
            else:
                whole[path] = self._shapes.stored(path)[0], column.shared  # type: ignore[assignment]
        for path in whole.keys() - nodes.keys():
            nodes |= write_whole(self.folder, path, *whole[path])
        for top in self._groups():
            listed[top] = group(coordinates=self._named(self._shapes.own_coordinates(top)))
            if parent := group_of(top):
                listed.setdefault(parent, group())
        listed |= nodes | {name: rows.metadata(count) for name, rows in self._own.items()}
        # A status comes after the root that lists the run's arrays, and before one that ends all.
        self._publish(listed if self._published else None, "running")
        for rows in self._own.values():
            rows.flush()
        self._publish(listed, status)
        self._flushed_at, self._has_news = time.monotonic(), False

    def _named(self, more: list[str]) -> str:
        return " ".join([*(name for name in self._coordinates if name != RUN), *more])

    def _publish(self, nodes: dict[str, Any] | None, status: str) -> None:
        if nodes is None or (nodes, status) == (self._published, self._attributes["status"]):
            return
        for path in sorted(nodes, reverse=True):
            if self._published.get(path) != nodes[path]:
                self.folder.write(f"{path}/{METADATA}", json.dumps(nodes[path], indent=1).encode())
        self._attributes["status"], self._published = status, nodes
        self._write_root(nodes)

    def _write_root(self, nodes: dict[str, Any]) -> None:
        listing = {
            "kind": "inline",
            "must_understand": False,
            "metadata": dict(sorted(nodes.items())),
        }
        root = group(**self._attributes, **({"coordinates": self._named([])} if nodes else {}))
        self.folder.write(METADATA, json.dumps(root | {"consolidated_metadata": listing}).encode())

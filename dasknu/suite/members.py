"""The runs of a suite, each with a valid config."""

import json
import logging
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

from dasknu.config import Config
from dasknu.config.schema import plain
from dasknu.errors import InputError
from dasknu.parsing.kinds import BadValue
from dasknu.parsing.problems import MAX_REPORTED, ConfigError, Problem
from dasknu.planning.massless import check_twin, massless
from dasknu.store import FORMAT_VERSION
from dasknu.store.migration import in_format, physics_kept
from dasknu.suite.backgrounds import with_backgrounds
from dasknu.suite.reading.suite_file import Suite
from dasknu.suite.reading.varied import (
    SEED,
    Offset,
    Row,
    Setting,
    brief,
    check_count,
    flattened,
    key_of,
    source_with,
)

logger = logging.getLogger(__name__)

_NO_RESULT = "execution.", "linear.timeout", "output.path", "output.summary", SEED

_UNSET_IN_TWIN = "m_nu", "T_nu", "deg_nu", "sigma8", "Omega_cdm", "omega_cdm"


@dataclass(frozen=True, eq=False)
class Point:
    """What the runs share that differ only in their seed."""

    config: Config
    amplitude_from: "Point | None" = None
    """For a twin, the run whose A_s it takes, if only linear theory can tell that."""

    @cached_property
    def keys(self) -> dict[str, Any]:
        """The config's values by their dotted names."""
        return dict(flattened(self.config.to_dict()))

    @cached_property
    def identity(self) -> str:
        source = self.amplitude_from
        return identity_of(self.config, source.config.to_dict()["cosmology"] if source else None)


@dataclass(frozen=True, eq=False)
class Member:
    number: int
    point: Point
    seed: int
    values: Mapping[str, Any]
    """Of the varied keys."""
    origin: str
    """Its rows of a table or hypercube."""
    is_twin: bool = False
    """Whether it is there only as the twin of others."""
    twin: tuple[str, int] | None = None
    """The `identity` of its massless twin."""
    label: str | None = None
    """From its row of a table."""
    offset: Offset | None = None
    """In a suite with derivatives."""

    @property
    def identity(self) -> tuple[str, int]:
        """Equal for runs with the same results."""
        return self.point.identity, self.seed

    @property
    def store(self) -> str:
        return f"{self.number:04d}.zarr"

    def __str__(self) -> str:
        return run_name(self.number, self.origin, self.values)


def identity_of(config: Config, amplitude_from: Mapping[str, Any] | None) -> str:
    """As JSON, the keys other than the seed that decide what a run's store holds."""
    data = config.to_dict()
    keys = {name: value for name, value in flattened(data) if not name.startswith(_NO_RESULT)}
    if amplitude_from:
        keys |= {"cosmology.A_s": amplitude_from, "cosmology.sigma8": None}
    # A twin's densities come from CLASS, whose last digits may differ between machines.
    rounded = {k: float(f"{v:.12g}") if isinstance(v, float) else v for k, v in keys.items()}
    return json.dumps(rounded, sort_keys=True)


def run_name(number: int, origin: str, values: Mapping[str, Any]) -> str:
    values = {key: brief(key, value) for key, value in values.items()}
    texts = {k: f"{v:.6g}" if isinstance(v, float) else json.dumps(v) for k, v in values.items()}
    pairs = ", ".join(f"{key} = {text.strip(chr(34))[:60]}" for key, text in texts.items())
    return f"run {number} ({': '.join(filter(None, (origin, pairs)))})"


class Faults:
    """What is wrong with some of `total` runs, each fault with the first run that has it."""

    def __init__(self, total: int) -> None:
        self._total = total
        self._found: dict[str, tuple[str, int]] = {}

    def add(self, run: object, faults: Iterable[object], count: int = 1) -> None:
        for text in map(str, faults):
            first, before = self._found.get(text) or (str(run), 0)
            self._found[text] = first, before + count
        if len(self._found) > MAX_REPORTED:
            self.refuse()

    def lines(self) -> list[str]:
        return [
            text
            if count == self._total > 1
            else f"{run}{f' and {count - 1} more' * (count > 1)}: {text}"
            for text, (run, count) in self._found.items()
        ]

    def refuse(self) -> None:
        """Raise `InputError` if there are any."""
        if lines := [str(Problem("", line)) for line in self.lines()]:
            head = [f"The suite has {len(lines)} problems:"] * (len(lines) > 1)
            if len(lines) > MAX_REPORTED:
                head = [f"The suite's first {len(lines)} problems:"]
            raise InputError("\n  ".join([*head, *lines]))


def members_of(suite: Suite, version: int = FORMAT_VERSION) -> list[Member]:
    """In the file's order, followed by the twins, with the physics of the format `version`.

    Raises `InputError`, naming the bad ones.
    """
    rows = list(_rows(suite))
    faults, members = Faults(len(rows)), []
    points: dict[str, Point | ConfigError] = {}
    for number, (origin, first, settings) in enumerate(rows):
        shared = [each for each in settings if each.key != SEED]
        if (name := repr([each[:2] for each in shared])) not in points:
            points[name] = _point(suite, shared, version)
        values = {key: _read(key, value) for key, value, _ in settings}
        point = points[name]
        if isinstance(point, Point) and type(values.get(SEED, 0)) is not int:
            point = _point(suite, settings, version)
        if isinstance(point, ConfigError):
            faults.add(run_name(number, origin, values), point.problems)
            continue
        seed = values.get(SEED, point.config.initial_conditions.seed)
        values |= {key: point.keys[key] for key in values.keys() & point.keys.keys() - {SEED}}
        members.append(
            Member(number, point, seed, values, origin, label=first.label, offset=first.offset)
        )
    faults.refuse()
    _check_distinct(members)
    return _with_twins(members) if suite.has_twins else members


def _rows(suite: Suite) -> Iterator[tuple[str, Row, list[Setting]]]:
    for index, rows in enumerate(product(*suite.axes)):
        settings = [each for row in rows for each in row.settings]
        if suite.has_distinct_seeds:
            settings.append(Setting(SEED, 1 + index // (1 + suite.is_paired), ""))
        # Only the first axis has labels, if it is a table, or offsets.
        yield ", ".join(row.name for row in rows if row.name), rows[0], settings


def _point(suite: Suite, settings: list[Setting], version: int) -> Point | ConfigError:
    source = source_with(suite.base, settings)
    try:
        config = source.config()
    except ConfigError as error:
        return error
    if version >= FORMAT_VERSION:
        return Point(config)
    has_default_grid = (source.data.get("neutrinos") or {}).get("grid") is None
    if text := physics_kept(config, kept := in_format(config, version, has_default_grid)):
        logger.warning("%s %s", suite.path, text)
    return Point(kept)


def _read(name: str, value: Any) -> Any:
    """As a config holds it, in JSON's types; or else its text, if a config would refuse it."""
    if value is None:
        return None
    try:
        if key := key_of(name):
            return plain(key.read(value, {}))
        return float(value)
    except (BadValue, ValueError, TypeError):
        return str(value)


def _check_distinct(members: list[Member]) -> None:
    """A universe that is counted twice would bias every mean and covariance."""
    faults, seen = Faults(0), dict[Any, Member]()
    for member in members:
        others = [v for key, v in member.values.items() if key.startswith(_NO_RESULT)]
        if (first := seen.setdefault((member.identity, repr(others)), member)) is not member:
            faults.add(member, [f"is the same as {first}. Remove one."])
    faults.refuse()


def _with_twins(members: list[Member]) -> list[Member]:
    """Runs whose twins are alike share one, which may be a massless run of the suite."""
    massive = {m.point for m in members if m.point.config.cosmology.to_physics().species}
    for point in massive or {members[0].point}:
        check_twin(point.config)
    # A twin of a run that is given by Omega_cdm takes its Omega_m from CLASS.
    unsummed = [point for point in massive if point.config.cosmology.Omega_m is None]
    list(with_backgrounds([each.config for each in unsummed], lambda *_: None, is_quick=False))
    points = {}
    for point in massive:
        A_s = point.config.cosmology.A_s
        points[point] = Point(massless(point.config, A_s), None if A_s else point)
    known, linked = {member.identity for member in members}, []
    twins: list[Member] = []
    for member in members:
        if member.point not in points:
            linked.append(member)
            continue
        values = {key: _in_twin(key, value) for key, value in member.values.items()}
        number, origin = len(members) + len(twins), "a massless twin"
        twin = Member(number, points[member.point], member.seed, values, origin, is_twin=True)
        linked.append(replace(member, twin=twin.identity))
        if twin.identity not in known:
            known.add(twin.identity)
            twins.append(twin)
    check_count(len(linked) + len(twins), "massless_twin")
    return linked + twins


def _in_twin(key: str, value: Any) -> Any:
    if key == "cosmology.sum_m_nu":
        return 0.0
    if key == "cosmology.ordering":
        return "degenerate"
    return None if key.removeprefix("cosmology.") in _UNSET_IN_TWIN else value

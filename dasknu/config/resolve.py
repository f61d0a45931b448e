"""From nested data as typed to the value of every key, or to every problem at once."""

import logging
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from dasknu.config.relations import check_relations, normalise
from dasknu.config.suggestions import suggest
from dasknu.formats.class_ini import read_class_ini
from dasknu.parsing.keys import (
    Follows,
    Key,
    OneOf,
    OnlyWith,
    Section,
    alternatives,
    key_table,
    sections,
)
from dasknu.parsing.kinds import BadValue, Values
from dasknu.parsing.problems import ConfigError, Problem, listed, shown

logger = logging.getLogger(__name__)

_INI = "cosmology.class_ini"


def resolve(model: type[Section], data: object) -> dict[str, Any]:
    """The nested values of `model` that `data` stands for. Raises `ConfigError`."""
    if not isinstance(data, Mapping):
        message = f"a config is made of `key: value` lines, not {shown(data)}."
        raise ConfigError([Problem("", message)])
    reader = _Reader(model)
    reader.collect(data, "")
    reader.take_class_ini()
    for key in reader.table.values():
        reader.read(key)
    normalise(reader.values)
    if problems := [*reader.problems, *check_relations(reader.values)]:
        raise ConfigError(
            [replace(p, place=p.place or reader.places.get(p.key, "")) for p in problems]
        )
    for note in reader.notes:
        logger.warning("%s", note)
    nested: dict[str, Any] = {}
    for name, value in reader.values.items():
        key = reader.table[name]
        (nested.setdefault(key.section, {}) if key.section else nested)[key.leaf] = value
    return nested


class _Reader:
    """Reads key by key. One that fails stays out of `values`, so it causes no further reports."""

    def __init__(self, model: type[Section]) -> None:
        self.table = key_table(model)
        self.sections = sections(model)
        self.given: dict[str, Any] = {}
        self.values: dict[str, Any] = {}
        self.problems: list[Problem] = []
        self.misspelt: set[str | None] = set()
        self.places: dict[str, str] = {}
        """Of the keys that came from a CLASS file."""
        self.notes: list[str] = []

    def report(self, key: str, message: str) -> None:
        self.problems.append(Problem(key, message))

    def collect(self, data: Mapping[Any, Any], section: str) -> None:
        for leaf, value in data.items():
            leaf = leaf if isinstance(leaf, str) and 0 < len(leaf) < 80 else shown(leaf)
            name = f"{section}.{leaf}" if section else leaf
            if name in self.sections:
                self.collect_section(name, value)
            elif name not in self.table or "." in leaf:
                advice, meant = suggest(section, leaf, self.table)
                self.report(name, f"unknown key. {advice}")
                self.misspelt.add(meant)
            elif not (self.table[name].nullable and _is_null(value)):
                self.given[name] = value

    def collect_section(self, name: str, value: object) -> None:
        if isinstance(value, Mapping | Section):
            self.collect(dict(value), name)
        elif value is not None:
            keys = listed(self.sections[name].model_fields, "and")
            advice = f"Indent `key: value` lines under it, for {keys}."
            self.report(name, f"must be a section, not {shown(value)}. {advice}")
            self.misspelt.add(name)

    def take_class_ini(self) -> None:
        """Fill in from the file whatever is not given in any spelling."""
        if (given := self.given.get(_INI)) is None:
            return
        try:
            path = self.table[_INI].read(given, {})
            table = key_table(self.sections["cosmology"])
            file = read_class_ini(Path(path), self.cosmology_so_far(), table)
        except (BadValue, ConfigError) as error:
            self.problems += getattr(error, "problems", ())
            self.misspelt.add("cosmology")
            return
        self.problems += file.problems
        self.notes += file.notes
        if file.problems:
            self.misspelt.add("cosmology")
        beside = set(self.given)
        for leaf, value in file.keys.items():
            key = self.table[f"cosmology.{leaf}"]
            if leaf == "class_parameters" and isinstance(self.given.get(key.name), Mapping):
                self.given[key.name] = value | dict(self.given[key.name])
            elif beside.isdisjoint(each.name for each in (key, *alternatives(key, self.table))):
                self.given[key.name], self.places[key.name] = value, file.places[leaf]

    def cosmology_so_far(self) -> dict[str, Any]:
        """The section's valid keys. The others are reported when they are read."""
        found = {}
        for name, value in self.given.items():
            if (key := self.table[name]).section == "cosmology":
                with suppress(BadValue):
                    found[key.leaf] = key.read(value, {})
        return found

    def read(self, key: Key) -> None:
        if group := key.marker(OneOf):
            self.check_alternatives(key, group)
        if key.name in self.given:
            try:
                self.values[key.name] = key.read(self.given[key.name], self.values)
            except BadValue as error:
                self.report(key.name, str(error))
            else:
                if conflict := _without_effect(key, self.values):
                    self.report(key.name, conflict)
        elif follows := key.marker(Follows):
            if follows.key in self.values:
                self.values[key.name] = follows.default(self.values, self.given)
        elif key.required:
            if not self.misspelt & {key.name, key.section}:
                self.report(key.name, f"is missing. Add it, as {key.describe()}.")
        elif not key.field.is_required():
            self.values[key.name] = key.field.get_default(call_default_factory=True)

    def check_alternatives(self, key: Key, group: OneOf) -> None:
        members = [k for k in self.table.values() if k.marker(OneOf) == group]
        given = [member for member in members if member.name in self.given]
        if key in given[1:]:
            message = f"conflicts with {given[0].name}: both give {group.quantity}. Keep one."
            self.report(key.name, message)
        excused = self.misspelt & {key.section, *(member.name for member in members)}
        if not given and key is members[0] and not excused:
            options = listed(member.leaf for member in members)
            self.report(key.name, f"is missing. Give {group.quantity} as {options}.")


def _is_null(value: object) -> bool:
    return value is None or (isinstance(value, str) and value.lower() == "none")


def _without_effect(key: Key, values: Values) -> str | None:
    """Why the value given for `key` would be ignored, if it would."""
    condition = key.marker(OnlyWith)
    if not condition or condition.key not in values or values[condition.key] in condition.values:
        return None
    if values[key.name] == key.field.default:
        return None
    cure = "Remove it or set it to null" if key.nullable else "Remove it"
    return (
        (
            f"has no effect while {condition.key} is {values[condition.key]}. "
            f"{cure}, or choose {listed(condition.values)}."
        )
        .replace("True", "true")
        .replace("False", "false")
        .replace(f"or choose {None}", f"or remove {condition.key}")
    )

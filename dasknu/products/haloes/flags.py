"""The finder's keys, when they come from flags or from a function's arguments."""

from collections.abc import Callable, Mapping
from typing import Any

from dasknu.config.keys import key_table
from dasknu.errors import InputError
from dasknu.parsing.kinds import BadValue
from dasknu.products.haloes.keys import Haloes


def flag_of(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def changed(
    chosen: Mapping[str, Any], spelt: Callable[[str], str] = str, keys: Haloes | None = None
) -> Haloes:
    """`keys`, or the defaults, with the `chosen` values that are not None, read as a config's."""
    values = (dict(keys) if keys else {}) | {"find": True}
    for name, value in chosen.items():
        try:
            values |= {} if value is None else {name: key_table(Haloes)[name].read(value, {})}
        except BadValue as error:
            raise InputError(f"{spelt(name)} {error}") from None
    return Haloes.model_validate(values)

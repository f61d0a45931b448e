"""The finder's keys, when they come from flags or from a function's arguments."""

from collections.abc import Callable, Mapping
from typing import Any

from dasknu.errors import InputError
from dasknu.parsing.keys import key_table
from dasknu.parsing.kinds import BadValue
from dasknu.products.haloes.keys import HaloKeys


def flag_of(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def changed(
    chosen: Mapping[str, Any], spelt: Callable[[str], str] = str, keys: HaloKeys | None = None
) -> HaloKeys:
    """`keys`, or the defaults, with the `chosen` values that are not None, read as a config's."""
    values = (dict(keys) if keys else {}) | {"find": True}
    for name, value in chosen.items():
        try:
            values |= {} if value is None else {name: key_table(HaloKeys)[name].read(value, {})}
        except BadValue as error:
            raise InputError(f"{spelt(name)} {error}") from None
    return HaloKeys.model_validate(values)

"""What is wrong with a config, and how it is told to the user."""

import difflib
import reprlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from dasknu.errors import InputError

MAX_REPORTED = 30

_BRIEF = reprlib.Repr()
_BRIEF.maxstring = 60
_BRIEF.maxlevel = 2


@dataclass(frozen=True)
class Problem:
    """One mistake: its dotted `key` (may be empty), its cause and cure, and its `place`."""

    key: str
    message: str
    place: str = ""

    def __str__(self) -> str:
        text = ": ".join(part for part in (self.place, self.key, self.message) if part)
        return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


class ConfigError(InputError):
    """Every problem found in one config, or in whatever else the `noun` names."""

    def __init__(self, problems: Sequence[Problem], noun: str = "config") -> None:
        super().__init__(problems, noun)
        self.problems, self.noun = tuple(problems), noun

    def __str__(self) -> str:
        count = len(self.problems)
        if count == 1:
            return str(self.problems[0])
        lines = [f"The {self.noun} has {count} problems:", *map(str, self.problems[:MAX_REPORTED])]
        if count > MAX_REPORTED:
            lines.append(f"and {count - MAX_REPORTED} more.")
        return "\n  ".join(lines)


def shown(value: object) -> str:
    """`value` as a message quotes it, shortened if it is long."""
    if isinstance(value, int) and value.bit_length() > 200:
        return "a huge number"
    return _BRIEF.repr(value)


def closest(word: str, candidates: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The candidate that `word` is most likely a misspelling of."""

    def squeezed(text: str) -> str:
        return text.replace("_", "").replace("-", "").replace(" ", "")

    names = list(candidates)
    for name in names:
        if squeezed(name) == squeezed(word):
            return name
    folded = {squeezed(name).lower(): name for name in reversed(names)}
    matches = difflib.get_close_matches(squeezed(word[:80]).lower(), folded, 1, cutoff)
    return folded[matches[0]] if matches else None


def listed(words: Iterable[object], conjunction: str = "or") -> str:
    """`a, b or c`."""
    *others, last = map(str, words)
    return f"{', '.join(others)} {conjunction} {last}" if others else last

"""The rows of a CSV file, as spreadsheets, pandas and NumPy write them."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from dasknu.driver.config.problems import shown
from dasknu.driver.config.reading.document import parse_yaml
from dasknu.driver.config.reading.text import decoded
from dasknu.driver.config.values.kinds import ListOf, Text
from dasknu.driver.suite.reading.varied import (
    Axis,
    Row,
    check_count,
    key_of,
    meanings,
    refusal,
    setting,
    varied_key,
)

_MOST_BYTES = 2**25
_SEPARATORS = ";\t,| "
_HEADER_LINES = 100
"""Among which the header is looked for."""

_COMMENT = re.compile(r"\s*#(?!#+[,;\t|]|[^\sa-z\d#.=*-][^\sa-z,;|]*([,;|\s]|$))")
"""But not a row that begins with a spreadsheet's error, such as #N/A, #DIV/0! or ####."""

_REMARKS = "comment", "note", "remark"
_DECIMAL_COMMA = re.compile(r"[-+−]?\d*,\d+([eE][-+]?\d+)?( ?[A-Za-z/]+)?")
_THOUSANDS = r"[-+−]?[1-9]\d{0,2}%s\d{3}( ?[A-Za-z/]+)?"

Lines = list[tuple[int, list[str]]]
"""The cells of each row, after the number of its line."""


def read_table(path: Path) -> Axis:
    """Raises `ConfigError`, which names the line."""
    text = re.sub("[\ufeff\u200b]", "", decoded(path, "CSV", _MOST_BYTES))
    lines = re.split("\r*\n|\r", re.sub("[\u00a0\u2000-\u200a\u202f\u3000]", " ", text))
    first, separator = _header(lines)
    header = _cells(lines[first].lstrip("# "), separator)
    rows = list(_rows(lines, first + 1, separator, path))
    check_count(len(rows), str(path))
    keys = _columns(header, rows, f"{path}, line {first + 1}")
    if not rows or not keys:
        message = "a table needs a header of config keys, and a row for each run below it."
        raise refusal("", message, str(path))
    has_commas = any(
        _DECIMAL_COMMA.fullmatch(cell) and not re.fullmatch(_THOUSANDS % ",", cell)
        for _, cells in rows
        for column, cell in enumerate(cells)
        if column in keys and _is_number(keys[column])
    )
    axis = []
    for index, (number, cells) in enumerate(rows, start=1):
        place = f"{path}, line {number}"
        if any(cells[len(header) :]):
            cure = "Put a list, or a number with a decimal comma, in double quotes."
            message = f"has {len(cells)} cells, and the header has {len(header)}. {cure}"
            raise refusal("", message, place)
        cells += [""] * len(header)
        settings = (
            setting(key, _value(key, cells[column], has_commas, place), place, path.parent)
            for column, key in keys.items()
        )
        axis.append(Row(tuple(settings), f"row {index} of {path.name}"))
    return axis


def _reader(lines: Any, separator: str) -> Any:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _cells(line: str, separator: str) -> list[str]:
    return [cell.strip() for cell in next(_reader([line[:10_000]], separator))]


def _header(lines: list[str]) -> tuple[int, str]:
    """The index of the line that is most like a header, and its separator."""

    def likeness(choice: tuple[int, str]) -> tuple[Any, ...]:
        line = lines[choice[0]]
        cells = [cell for cell in _cells(line.lstrip("# "), choice[1]) if cell]
        known = sum(bool(meanings(cell)) for cell in cells)
        is_plain = bool(cells) and not line.lstrip().startswith(("#", "sep="))
        return known / (len(cells) or 1), is_plain, known, -choice[0], line.count(choice[1])

    indices = range(min(len(lines), _HEADER_LINES))
    return max(((index, mark) for index in indices for mark in _SEPARATORS), key=likeness)


def _rows(lines: list[str], first: int, separator: str, path: Path) -> Iterator[Any]:
    kept = ("" if _COMMENT.match(line) else line for line in lines[first:])
    reader, number = _reader(kept, separator), first + 1
    try:
        for cells in reader:
            if any(cells := [cell.strip() for cell in cells]):
                yield number, cells
            number = first + reader.line_num + 1
    except csv.Error as error:
        raise refusal("", f"{error}. Check its quotes.", f"{path}, line {number}") from None


def _columns(header: list[str], rows: Lines, place: str) -> dict[int, str]:
    """The key of each column that gives one."""
    keys: dict[int, str] = {}
    for column, name in enumerate(header):
        if not name:
            cells = [cells[column] for _, cells in rows if any(cells[column : column + 1])]
            # pandas and R number the rows in a first column with no name.
            if cells and (column or not all(cell.isdigit() for cell in cells)):
                raise refusal("", f"column {column + 1} has values, but no key above them.", place)
        elif name.lower().removesuffix("s") not in _REMARKS:
            if (key := varied_key(name, place)) in keys.values():
                raise refusal(key, "heads two columns. Keep one.", place)
            keys[column] = key
    return keys


def _is_number(key: str) -> bool:
    known = key_of(key)
    return known is not None and not isinstance(known.kind, ListOf | Text)


def _value(key: str, cell: str, has_commas: bool, place: str) -> Any:
    """`has_commas` says whether the table shows that it is written with decimal commas."""
    if not cell:
        raise refusal(key, "is empty. Give a value, or null to leave the key unset.", place)
    if "\ufffd" in cell:
        raise refusal(key, "is in an unknown encoding. Save the file as UTF-8.", place)
    if _is_number(key):
        if re.fullmatch(_THOUSANDS % (r"\." if has_commas else ","), cell):
            message = f"{shown(cell)} may have a decimal mark or a thousands separator."
            raise refusal(key, f"{message} Use decimal points only, throughout the table.", place)
        if _DECIMAL_COMMA.fullmatch(cell):
            return cell.replace(",", ".")
    if cell[0] not in "[{":
        return None if cell.lower() == "null" else cell
    document = parse_yaml(cell, lambda _: place, key)
    if document.problems:
        raise refusal(key, document.problems[0].message, place)
    return document.data

"""A table's text as a header and rows of cells, as spreadsheets, pandas and NumPy write them."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from dasknu.parsing.kinds import NUMBER
from dasknu.parsing.text import table_lines
from dasknu.suite.reading.columns import Column, Columns, is_foreign
from dasknu.suite.reading.varied import refusal

_MOST_BYTES = 2**25
_SEPARATORS = ";\t,| "
_HEADER_LINES = 100
"""Among which the header, or the first row, is looked for."""

_COMMENT = re.compile(r"\s*#(?!#+[,;\t|]|[^\sa-z\d#.=*-][^\sa-z,;|]*([,;|\s]|$))")
"""But not a row that begins with a spreadsheet's error, such as #N/A, #DIV/0! or ####."""

Lines = list[tuple[int, list[str]]]
"""The cells of each row, after the number of its line."""


class Sheet(NamedTuple):
    header: list[str]
    """Empty if the table has none."""
    line: int
    """The number of the header's, or else of the first row's."""
    rows: Lines


def read_sheet(path: Path, columns: Columns) -> Sheet:
    lines = table_lines(path, "CSV", _MOST_BYTES)
    first, separator = _header(lines, columns)
    header, start = _cells(lines[first].lstrip("# "), separator), _first_row(lines, columns)
    if start and not _is_header(header, columns, is_above=first < start[0]):
        return Sheet([], start[0] + 1, list(_rows(lines, *start, path)))
    # NumPy's savetxt takes its header as one string, which may have any separator.
    for mark in separator + _SEPARATORS * lines[first].lstrip().startswith("#"):
        rows = list(_rows(lines, first + 1, mark, path))
        if all(len(cells) == len(header) for _, cells in rows):
            return Sheet(header, first + 1, rows)
    return Sheet(header, first + 1, list(_rows(lines, first + 1, separator, path)))


def _is_header(cells: list[str], columns: Columns, is_above: bool) -> bool:
    """Of the line that is most like one. `is_above` says whether it precedes the first row."""
    is_known, fits = any(map(columns.knows, cells)), len(cells) == len(columns.entries)
    if columns.is_list:
        return is_above and fits and (is_known or any(map(is_foreign, cells)))
    if is_known and not _numbers(cells):
        return True  # A title above it may hold numbers, and so pass for the first row.
    return is_above and (is_known or fits or not columns.entries)


def _reader(lines: Any, separator: str) -> Any:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    # Without its line break, a cell in quotes would join two numbers into one.
    return csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)


def _cells(line: str, separator: str) -> list[str]:
    return [cell.strip() for cell in next(_reader([line[:10_000]], separator))]


def _numbers(cells: list[str]) -> int:
    return sum(bool(re.fullmatch(NUMBER, c.replace(",", ".").replace("−", "-"))) for c in cells)


def _header(lines: list[str], columns: Columns) -> tuple[int, str]:
    """The index of the line that is most like a header, and its separator."""

    def likeness(choice: tuple[int, str]) -> tuple[Any, ...]:
        line = lines[choice[0]]
        cells = [cell for cell in _cells(line.lstrip("# "), choice[1]) if cell]
        known = sum(columns.knows(cell) for cell in cells if not _numbers([cell]))
        foreign = 0 if known else sum(map(is_foreign, cells[:20]))
        is_plain = bool(cells) and not line.lstrip().startswith(("#", "sep="))
        share = known / (len(cells) or 1)
        return share, foreign, is_plain, known, -choice[0], line.count(choice[1])

    indices = range(min(len(lines), _HEADER_LINES))
    return max(((index, mark) for index in indices for mark in _SEPARATORS), key=likeness)


def _first_row(lines: list[str], columns: Columns) -> tuple[int, str] | None:
    """The index of the first line that holds values, and its separator."""
    entries = columns.in_order()
    for index, line in enumerate(lines[:_HEADER_LINES]):
        choices = []
        for mark in "" if _COMMENT.match(line) else _SEPARATORS:
            cells = [cell for cell in _cells(line, mark) if cell]
            fits = len(cells) == len(entries)
            values = sum(map(Column.takes, entries, cells)) * fits
            if values or 2 * _numbers(cells) > len(cells):
                choices.append(((fits, _numbers(cells) / len(cells), values), mark))
        if choices:
            return index, max(choices, key=lambda choice: choice[0])[1]
    return None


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

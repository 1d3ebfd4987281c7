"""Tables of numbers as test machines and spreadsheets save them."""

import csv
import io
import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tvtorch.errors import InputError, suggestion
from tvtorch.fem.arrays import Array
from tvtorch.files.text import read_text

# In order of preference, since a comma may also be a decimal mark.
_SEPARATORS = ("\t", ";", "|", " ", ",")
_GROUPING = " \xa0\u202f\u2009'’"
_NUMBER = {
    mark: re.compile(
        rf"[+−-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}{_GROUPING}]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][+−-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_TO_PYTHON = {mark: str.maketrans(f"{mark}−", ".-", other + _GROUPING) for mark, other in (".,", ",.")}
_NAME_AND_UNIT = re.compile(r"(.+?)\s*(?:[(\[]([^()\[\]]*)[)\]]|\s/\s(\S+))")
_WORD_WITH_UNIT = re.compile(r'"([^"]*)"|(\S+(?: [(\[][^()\[\]]*[)\]](?= |$))?)')
# The header is looked for in this many rows.
_MAX_PREAMBLE = 2000


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Table:
    """The `names` and `units` of the columns, "" where the file gives none, and the `rows` of data."""

    names: list[str]
    units: list[str]
    rows: list[Row]
    separator: str
    decimal: str | None

    def find(self, column: str | int) -> int | None:
        """The position of a column that is given by its name, or by its number counting from 1."""
        if isinstance(column, int):
            return column - 1 if 0 < column <= len(self.names) else None
        found = _positions(column, self.names)
        if len(found) > 1:
            numbers = " and ".join(str(position + 1) for position in found)
            raise InputError(
                f"columns {numbers} are all called {column!r}; pick one by {{ column = NUMBER }}"
            )
        return found[0] if found else None

    def require(self, column: str | int) -> int:
        """As `find`, but a missing column is an error."""
        position = self.find(column)
        if position is not None:
            return position
        if isinstance(column, int) or not any(self.names):
            raise InputError(
                f"there is no column {column!r}; pick one by {{ column = 1 to {len(self.names)} }}"
            )
        raise InputError(f"there is no column {column!r}. {suggestion(column, filter(None, self.names))}")

    def to_end_of(self, columns: Sequence[int], rows: list[Row]) -> list[Row]:
        """The `rows` without those at the end in which only other columns go on."""
        filled = (i for i in reversed(range(len(rows))) if any(rows[i].cell(column) for column in columns))
        return rows[: next(filled, len(rows)) + 1]

    def unit(self, column: int) -> str:
        """The unit under the name of a column or in brackets after it, or ""."""
        unit = self.units[column] or _split_name(self.names[column])[1]
        return "" if unit.strip("-–— ") == "" else unit

    def numbers(self, column: int, rows: Sequence[Row]) -> Array:
        """The numbers of a column in some of the rows."""
        mark = self._decimal_mark(column)
        pattern, translation = _NUMBER[mark], _TO_PYTHON[mark]
        cells = (row.cell(column) for row in rows)
        values = np.array(
            [float(c.translate(translation)) if pattern.fullmatch(c) else np.nan for c in cells]
        )
        if len(wrong := np.flatnonzero(~np.isfinite(values))):
            row = rows[wrong[0]]
            if _is_number(cell := row.cell(column)) and not pattern.fullmatch(cell):
                raise self.refusal(row, column, f"{cell!r} lacks the decimal mark {mark!r} of other rows")
            fault = f"{cell[:40]!r} is not a finite number" if cell else "the cell is empty"
            raise self.refusal(row, column, f"{fault}; mend or delete the row")
        return values

    def refusal(self, row: Row, column: int, reason: str) -> InputError:
        """An error that points at a cell."""
        return InputError(f"line {row.line}, column {self.names[column] or column + 1!r}: {reason}")

    def _decimal_mark(self, column: int) -> str:
        if self.decimal:
            return self.decimal
        if self._shown_marks[column]:
            return self._shown_marks[column]
        marks = set(self._shown_marks) - {""}
        if len(marks) == 1:
            return marks.pop()
        doubtful = "," if self.separator in ", " else ".,"
        for row in self.rows:
            if set(cell := row.cell(column)) & set(doubtful) and _is_number(cell):
                reason = f'{cell!r} may hold a decimal or a thousands mark; set decimal = "." or ","'
                raise self.refusal(row, column, reason)
        return "."

    @cached_property
    def _shown_marks(self) -> list[str]:
        """For each column, the decimal mark of the first number that can be read in one way only, or ""."""

        def shown(column: int) -> Iterator[str]:
            for row in self.rows:
                if "." in (cell := row.cell(column)) or "," in cell:
                    marks = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)]
                    if len(marks) == 1:
                        yield marks[0]

        return [next(shown(column), "") for column in range(len(self.names))]


def read_table(
    path: Path,
    expected: Collection[str] = (),
    encoding: str | None = None,
    decimal: str | None = None,
    lines: Sequence[int] | None = None,
) -> Table:
    """The table in a text file. Its header is the row that holds most of the `expected` names.

    Only the data from line `lines[0]` to line `lines[1]` are kept, if given.
    """
    text = unicodedata.normalize("NFC", read_text(path, encoding))
    if text.startswith(("PK\x03\x04", "ÐÏ\x11")):
        raise InputError("this is a workbook or an archive; save the sheet as CSV")
    text = text.replace("\0", "").replace("\ufeff", "")
    separator = max(_SEPARATORS, key=lambda candidate: _count_numbers(text, candidate))
    rows = list(_split(text, separator))
    header, units, body = _divide(rows, expected)
    body = _without_notes(body, header, units)
    body = [row for row in body if lines is None or lines[0] <= row.line <= lines[1]]
    if not body:
        raise InputError("the table has no rows of numbers" + (f" within lines = {lines}" if lines else ""))
    width = len(header.cells)
    for row in body:
        if any(row.cells[width:]) or (separator == " " and len(row.cells) < width):
            hint = "; decimal commas need semicolons or tabs between the columns" * (separator == ",")
            raise InputError(
                f"line {row.line} has {len(row.cells)} cells, but there are {width} columns{hint}"
            )
    unit_names = [re.sub(r"^[(\[](.*)[)\]]$", r"\1", units.cell(column)) for column in range(width)]
    return Table(header.cells, unit_names, body, separator, decimal)


def _split(text: str, separator: str) -> Iterator[Row]:
    """The rows that are not empty."""
    if separator == " ":
        for number, line in enumerate(text.split("\n"), 1):
            if words := _WORD_WITH_UNIT.findall(line):
                yield Row(number, [quoted or bare for quoted, bare in words])
        return
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    first = 1
    try:
        for raw in reader:
            # A stray quote would swallow the rows up to the next one.
            if reader.line_num > first and any("\n" in c and c.count(separator) > 1 for c in raw):
                raise csv.Error
            if any(cells := [cell.strip() for cell in raw]):
                yield Row(first, cells)
            first = reader.line_num + 1
    except csv.Error:
        raise InputError(f"line {first}: a quotation mark is never closed, or this is not a table") from None


def _count_numbers(text: str, separator: str) -> int:
    """How many numbers the separator sets free in some lines spread over the file."""
    lines = text.split("\n")
    count = 0
    for line in lines[:: len(lines) // 200 + 1]:
        if separator in line and not (separator == " " and (", " in line or " ," in line)):
            count += sum(_is_number(cell.strip().strip('"')) for cell in _rough_cells(line, separator))
    return count


def _rough_cells(line: str, separator: str) -> list[str]:
    return re.findall(rf'"[^"]*"|[^{separator}"]+', line)


def _divide(rows: list[Row], expected: Collection[str]) -> tuple[Row, Row, list[Row]]:
    """The header, the row of units, and all that follows."""
    starts = [
        i for i, row in enumerate(islice(rows, _MAX_PREAMBLE)) if _count(row) > 1 and not _is_units(row)
    ]
    if not starts:
        # A table may have a single column of numbers, or begin with a row of ones.
        starts = [i for i, row in enumerate(islice(rows, _MAX_PREAMBLE)) if _count(row)]
    if not starts:
        raise InputError("the file holds no rows of numbers")
    near_numbers = sorted({i - back for i in starts for back in (1, 2, 3) if i >= back} - set(starts))
    scores = {i: sum(bool(_positions(name, rows[i].cells)) for name in expected) for i in near_numbers}
    if any(scores.values()):
        at = max(scores, key=scores.__getitem__)
    else:
        width = len(rows[starts[-1]].cells)
        first = next(i for i in starts if len(rows[i].cells) == width)
        above = [i for i in (first - 2, first - 1) if i >= 0 and len(rows[i].cells) >= width - 1]
        above = [i for i in above if _is_units(rows[i]) and all(rows[i].cells[:2])]
        if first - 1 not in above:
            return Row(0, [""] * width), Row(0, []), rows[first:]
        at = above[0]
    second, last = rows[at + 1], rows[starts[-1]]
    above_numbers = {second.cell(column) for column, cell in enumerate(last.cells) if _is_number(cell)}
    if _is_units(second) and not _is_note(second) and above_numbers != {"1"}:
        return rows[at], second, rows[at + 2 :]
    return rows[at], Row(0, []), rows[at + 1 :]


def _without_notes(rows: list[Row], header: Row, units: Row) -> list[Row]:
    """Drop comments, closing words, and the title, header and units of each further block of an export."""
    kept: list[Row] = []
    remaining = iter(rows)
    for row in remaining:
        if row.cells == header.cells:
            _drop_closing_words(kept)
            if units.cells and next(remaining, units).cells != units.cells:
                raise InputError(f"line {row.line}: this block has other units than the first")
        elif not _is_note(row):
            kept.append(row)
    _drop_closing_words(kept)
    return kept


def _drop_closing_words(rows: list[Row]) -> None:
    while rows and not _count(rows[-1]) and sum(map(bool, rows[-1].cells)) == 1:
        rows.pop()


def _is_note(row: Row) -> bool:
    first = row.cells[0]
    return (first.startswith("#") and (first == "#" or not _count(row))) or first.startswith("---")


def _is_units(row: Row) -> bool:
    return all(cell == "1" or not _is_number(cell) for cell in row.cells) and set(row.cells) - {""} != {"1"}


def _is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in _NUMBER.values())


def _count(row: Row) -> int:
    return sum(map(_is_number, row.cells))


def _positions(name: str, names: Sequence[str]) -> list[int]:
    """Where `name` stands: as written, else in any spelling, else once the units are taken off."""
    bare = [_split_name(cell)[0] for cell in names]
    for spell, cells in ((str, names), (fold, names), (str, bare), (fold, bare)):
        if found := [i for i, cell in enumerate(cells) if cell and spell(cell) == spell(name)]:
            return found
    return []


def _split_name(cell: str) -> tuple[str, str]:
    """("Time", "s") from "Time (s)", "Time [s]" or "Time / s"."""
    match = _NAME_AND_UNIT.fullmatch(cell)
    return (match[1], (match[2] or match[3] or "").strip()) if match else (cell, "")


def fold(word: str) -> str:
    """A name without its letter case, spaces, hyphens and underscores."""
    return re.sub(r"[\s_-]", "", unicodedata.normalize("NFKC", word).casefold()).lstrip("#")

"""Tables of numbers as test machines and spreadsheets save them."""

import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from tvtorch.errors import InputError, suggestion
from tvtorch.fem.arrays import Array
from tvtorch.files.laboratory.cells import NUMBER, TO_PYTHON, Row, is_filler, is_number, positions, split_name
from tvtorch.files.laboratory.layout import Layout, find_layout
from tvtorch.files.laboratory.separators import find_separator, split_rows
from tvtorch.files.laboratory.workbook import Workbook, is_workbook
from tvtorch.files.text import read_text

_WIDTH_HINTS = {
    ",": "; decimal commas need semicolons or tabs between the columns",
    " ": "; empty cells and names with spaces need commas or tabs between the columns",
}


@dataclass(frozen=True)
class Table:
    """The `names` and `units` of the columns, "" where the file gives none, and the `rows` of data.

    The `separator` of a workbook is "".
    """

    names: list[str]
    units: list[str]
    rows: list[Row]
    separator: str
    decimal: str | None

    def find(self, column: str | int) -> int | None:
        """The position of a column that is given by its name, or by its number counting from 1."""
        if isinstance(column, int):
            return column - 1 if 0 < column <= len(self.names) else None
        found = positions(column, self.names)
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

    def to_end_of(self, columns: Sequence[int], shared: Sequence[int], rows: list[Row]) -> list[Row]:
        """The `rows` up to the end of `columns`, if others go on. `shared` ones, such as time, may too."""
        others = set(range(len(self.names))) - {*columns, *shared}
        end = len(rows)
        while (
            columns
            and end > 1
            and all(is_filler(rows[end - 1].cell(column)) for column in columns)
            and not all(is_filler(rows[end - 1].cell(column)) for column in others)
        ):
            end -= 1
        return rows[:end]

    def unit(self, column: int) -> str:
        """The unit under the name of a column or in brackets after it, or ""."""
        unit = self.units[column] or split_name(self.names[column])[1]
        return "" if unit.strip("-–— ") == "" else unit

    def numbers(self, column: int, rows: Sequence[Row]) -> Array:
        """The numbers of a column in some of the rows."""
        mark = self._decimal_mark(column)
        pattern, translation = NUMBER[mark], TO_PYTHON[mark]
        cells = (row.cell(column) for row in rows)
        values = np.array(
            [float(c.translate(translation)) if pattern.fullmatch(c) else np.nan for c in cells]
        )
        if len(wrong := np.flatnonzero(~np.isfinite(values))):
            row = rows[wrong[0]]
            if is_number(cell := row.cell(column)) and not pattern.fullmatch(cell):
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
        doubtful = "," if self.separator in (",", " ", "") else ".,"
        for row in self.rows:
            if set(cell := row.cell(column)) & set(doubtful) and is_number(cell):
                reason = f'{cell!r} may hold a decimal or a thousands mark; set decimal = "." or ","'
                raise self.refusal(row, column, reason)
        return "."

    @cached_property
    def _shown_marks(self) -> list[str]:
        """For each column, the decimal mark of the first number that can be read in one way only, or ""."""

        def shown(column: int) -> Iterator[str]:
            for row in self.rows:
                if "." in (cell := row.cell(column)) or "," in cell:
                    marks = [mark for mark, pattern in NUMBER.items() if pattern.fullmatch(cell)]
                    if len(marks) == 1:
                        yield marks[0]

        return [next(shown(column), "") for column in range(len(self.names))]


def read_table(
    path: Path,
    expected: Collection[str] = (),
    encoding: str | None = None,
    decimal: str | None = None,
    lines: Sequence[int] | None = None,
    sheet: str | int | None = None,
) -> Table:
    """The table in a text file or a workbook. Its header is the row that holds most of the `expected` names.

    Only the data from line `lines[0]` to line `lines[1]` are kept, if given.
    """
    if is_workbook(path):
        separator, layout = "", _sheet_layout(Workbook(path), sheet, expected, decimal or ".")
    elif sheet is not None:
        raise InputError("sheet: this file is text and has no sheets; remove the key")
    else:
        text = unicodedata.normalize("NFC", read_text(path, encoding))
        text = text.replace("\0", "").replace("\ufeff", "")
        separator = find_separator(text, expected)
        layout = find_layout(list(split_rows(text, separator)), expected)
    body = [row for row in layout.body if lines is None or lines[0] <= row.line <= lines[1]]
    if not body:
        raise InputError("the table has no rows of numbers" + (f" within lines = {lines}" if lines else ""))
    width = len(layout.header.cells)
    for row in body:
        if any(row.cells[width:]) or (separator == " " and len(row.cells) < width):
            raise InputError(
                f"line {row.line} has {len(row.cells)} cells, but there are {width} columns"
                + _WIDTH_HINTS.get(separator, "")
            )
    units = [re.sub(r"^[(\[](.*)[)\]]$", r"\1", layout.units.cell(column)) for column in range(width)]
    return Table(layout.header.cells, units, body, separator, decimal)


def _sheet_layout(book: Workbook, sheet: str | int | None, expected: Collection[str], decimal: str) -> Layout:
    """Unless one is named, the sheet is the only one that has numbers under any of the `expected` names."""
    if sheet is not None:
        return find_layout(book.rows(book.find(sheet), decimal), expected)
    found = {}
    for name in book.shown:
        rows = book.rows(name, decimal)
        with suppress(InputError):
            found[name] = find_layout(rows, expected)
    headed = [name for name in found if any(positions(key, found[name].header.cells) for key in expected)]
    if not found:
        raise InputError("no sheet holds rows of numbers; if they are formulas, open and save the workbook")
    if len(names := headed or list(found)) > 1:
        raise InputError(
            f'the sheets {", ".join(map(repr, names))} all hold data; pick one by sheet = "NAME"'
        )
    return found[names[0]]

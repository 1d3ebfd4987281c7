"""Dividing the text of a table into cells, whatever stands between them."""

import csv
import io
import re
from collections.abc import Collection, Iterator

from tvtorch.errors import InputError
from tvtorch.files.laboratory.cells import Row, is_value, positions
from tvtorch.files.laboratory.layout import MAX_PREAMBLE

# In order of preference, since a comma may also be a decimal mark.
_SEPARATORS = ("\t", ";", "|", " ", ",")
_WORD_WITH_UNIT = re.compile(r'"((?:[^"]|"")*)"(?=\s|$)|(\S+(?: [(\[][^()\[\]]*[)\]](?= |$))?)')


def find_separator(text: str, expected: Collection[str]) -> str:
    """The separator that sets most numbers free. A space yields to one that divides the `expected` names."""
    lines = text.split("\n")
    sample = lines[:: len(lines) // 200 + 1]
    counts = {separator: _count_values(sample, separator) for separator in _SEPARATORS}
    best, *others = sorted(counts, key=lambda separator: -counts[separator])
    if best != " ":
        return best
    # Labels such as "Run 1 at 20 C" hold spaces and numbers too.
    headed = (other for other in others if counts[other] and _divides_names(lines, other, expected))
    return next(headed, best)


def split_rows(text: str, separator: str) -> Iterator[Row]:
    """The rows that are not empty."""
    if separator == " ":
        lines = enumerate(text.split("\n"), 1)
        yield from (Row(number, words) for number, line in lines if (words := _words(line)))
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


def _words(line: str) -> list[str]:
    return [quoted.replace('""', '"').strip() or bare for quoted, bare in _WORD_WITH_UNIT.findall(line)]


def _cells(line: str, separator: str) -> list[str]:
    """The cells of a line by itself, or none if the separator does not divide it."""
    if separator == " ":
        unquoted = re.sub(r'"[^"]*"', "x", line)
        cells = [] if re.search(r"[,;|] | [,;|]", unquoted) or " " not in unquoted else _words(line)
    else:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        except csv.Error:
            cells = []
    return [cell.strip() for cell in cells] if len(cells) > 1 else []


def _count_values(lines: list[str], separator: str) -> int:
    return sum(is_value(cell) for line in lines for cell in _cells(line, separator))


def _divides_names(lines: list[str], separator: str, expected: Collection[str]) -> bool:
    rows = (_cells(line, separator) for line in lines[:MAX_PREAMBLE])
    headers = (cells for cells in rows if cells and not any(map(is_value, cells)))
    return any(sum(bool(positions(name, cells)) for name in expected) > 1 for cells in headers)

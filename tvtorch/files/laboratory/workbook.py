"""The sheets of Excel and OpenDocument workbooks, as rows of text."""

import io
import re
import unicodedata
from datetime import date, time, timedelta
from pathlib import Path

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from tvtorch.errors import InputError, suggestion
from tvtorch.files.laboratory.cells import Row
from tvtorch.files.text import read_bytes

# A zip archive (xlsx, xlsb, ods) and a compound file (xls).
_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_UNREADABLE = "this workbook is damaged or has a password, or is another kind of archive; save it again"


def is_workbook(path: Path) -> bool:
    """By its content, since instruments give the name .xls to plain text too."""
    return read_bytes(path).startswith(_SIGNATURES)


class Workbook:
    """An open workbook. `names` are all its sheets, and `shown` the tables that are not hidden."""

    def __init__(self, path: Path) -> None:
        try:
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(read_bytes(path)))
        except (CalamineError, OSError):
            raise InputError(_UNREADABLE) from None
        self.names = self._book.sheet_names
        self.shown = [
            sheet.name
            for sheet in self._book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
        ]

    def find(self, sheet: str | int) -> str:
        """The name of a sheet that is given in any letter case, or by its number counting from 1."""
        if isinstance(sheet, int):
            if 0 < sheet <= len(self.names):
                return self.names[sheet - 1]
            raise InputError(f"sheet: there is no sheet {sheet}; the workbook has {len(self.names)}")
        for name in self.names:
            if name.casefold().strip() == sheet.casefold().strip():
                return name
        raise InputError(f"sheet: there is no sheet {sheet!r}. {suggestion(sheet, self.names)}")

    def rows(self, name: str, decimal: str) -> list[Row]:
        """The rows that are not empty, numbered as the sheet shows them, with this `decimal` mark."""
        try:
            values = self._book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        except (CalamineError, OSError):
            raise InputError(_UNREADABLE) from None
        rows = (Row(line, [_text(value, decimal) for value in row]) for line, row in enumerate(values, 1))
        return [row for row in rows if any(row.cells)]


def _text(value: object, decimal: str) -> str:
    if isinstance(value, float):
        # A fourth decimal keeps 1.234 from passing for a thousand.
        return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(value).removesuffix(".0")).replace(".", decimal)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, date | time):
        return value.isoformat()
    return unicodedata.normalize("NFC", str(value)).strip()

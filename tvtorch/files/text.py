"""Reading text however it was saved, and writing files that are never left half done."""

import codecs
import csv
import os
import re
import time
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

from tvtorch.errors import InputError, ModelWarning

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Signs of units, which most legacy code pages store alike.
_UNIT_SIGNS = set("°µ²³·±\xa0")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
# In s. Windows refuses to replace a file while a viewer, an indexer or a virus scanner has it open.
_PAUSES = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 1, 2)
# Kana, kanji and full-width signs. Western letters misread as Shift-JIS give single ones, inside words.
_JAPANESE = re.compile(r"(?<![A-Za-z])[℃\u3000-\u9fff\uff01-\uff5e](?![a-z])")


def read_bytes(path: Path) -> bytes:
    """The content of a file, or an `InputError` that says why there is none."""
    try:
        return path.read_bytes()
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read the file: {getattr(error, 'strerror', error)}") from None


def read_text(path: Path, encoding: str | None = None) -> str:
    """The text of a file with plain line ends. Unless told, it is UTF-8, -16 or -32, or else Windows-1252."""
    raw = read_bytes(path)
    marked = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if marked is None and encoding is None and raw[:200].count(0) > len(raw[:200]) // 4:
        marked = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    chosen = marked or encoding or "utf-8"
    try:
        text = raw.decode(chosen)
    except LookupError:
        raise InputError(f"encoding: {encoding!r} is not known; write it like 'cp1251'") from None
    except UnicodeError:
        if encoding or not chosen.startswith("utf-8"):
            raise InputError(f"this is not {chosen} text, or it is cut short") from None
        text = decode_legacy(raw.removeprefix(codecs.BOM_UTF8))
        if set(text) - set(raw.decode(errors="ignore")) - _UNIT_SIGNS:
            guess = ", though it looks like Shift-JIS" * _is_shift_jis(raw)
            message = f"{path} is not UTF-8 and was read as Windows-1252{guess}"
            message += "; if names look wrong, save it as UTF-8"
            warnings.warn(message, ModelWarning, stacklevel=2)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def encoding_hint(path: Path) -> str:
    """For a file that cannot be parsed, a sentence on its encoding if that may be the cause, and else ""."""
    raw = read_bytes(path)
    if b"\0" in raw or raw.decode(errors="ignore").encode() == raw:
        return ""
    guess = " but seems to be Shift-JIS" * _is_shift_jis(raw)
    return f". The file's encoding is not UTF-8{guess}; save it as UTF-8"


def _is_shift_jis(raw: bytes) -> bool:
    try:
        text = raw.decode("cp932")
    except UnicodeError:
        return False
    # Other Asian and Cyrillic code pages seldom use these bytes, with which the common characters begin.
    leads = sum(0x81 <= character.encode("cp932")[0] <= 0x9F for character in _JAPANESE.findall(text))
    return 2 * leads >= sum(not character.isascii() for character in text) > 0


def decode_legacy(raw: bytes) -> str:
    """UTF-8, with Windows-1252 for every byte that is not."""

    def letter(stray: re.Match[str]) -> str:
        byte = bytes([ord(stray[0]) - 0xDC00])
        return byte.decode("cp1252", errors="ignore") or byte.decode("latin-1")

    return re.sub("[\udc80-\udcff]", letter, raw.decode(errors="surrogateescape"))


def spreadsheet_text(name: str) -> str:
    """A user's name as a CSV cell that no spreadsheet runs as a formula."""
    return f"'{name}" if name.lstrip("'").startswith(_FORMULA_STARTS) else name


def plain_text(cell: str) -> str:
    """The inverse of `spreadsheet_text`."""
    return cell.removeprefix("'") if cell.lstrip("'").startswith(_FORMULA_STARTS) else cell


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch path to write to. It takes the place of `path` only once it is whole and on disk."""
    scratch = path.with_name(f".{path.stem}.{os.getpid()}.partial{path.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        _replace(scratch, path)
    except OSError as error:
        # The user knows nothing of the scratch file.
        if error.errno and error.filename in (None, str(scratch)):
            raise OSError(error.errno, error.strerror, str(path)) from None
        raise
    finally:
        scratch.unlink(missing_ok=True)


def _replace(scratch: Path, path: Path) -> None:
    for pause in _PAUSES:
        try:
            return os.replace(scratch, path)
        except PermissionError:
            time.sleep(pause)
    try:
        return os.replace(scratch, path)
    except PermissionError as error:
        reason = f"{error.strerror}; if another program has the file open, close it"
        raise PermissionError(error.errno, reason, str(path)) from None


def write_csv(path: Path, header: Iterable[str], rows: Iterable[Iterable[str | float]]) -> None:
    """Write a whole table, with numbers at full precision and text that stays text."""
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(
            [spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in row]
            for row in chain([header], rows)
        )

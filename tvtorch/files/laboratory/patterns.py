"""Many files or sheets under one name, such as `runs/T{temperature}C_*.csv`."""

import re
import warnings
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from tvtorch.errors import InputError, ModelWarning, naming, suggestion
from tvtorch.files.laboratory.workbook import Workbook

_WILDCARD = re.compile(r"(\*+|\{\w+\})")
_NUMBER = r"[+−-]?(?:\d+(?:[.,]\d+)?|\.\d+)(?:[eE][+-]?\d+)?"
_WORDS = ("mode", "test")
# What operating systems and spreadsheets leave beside a file.
_LITTER = (".", "~$", "Thumbs.db", "desktop.ini")


class Match(NamedTuple):
    """A `file`, a `name` that tells it from other matches, the `values` of keys in braces, and a `sheet`."""

    file: str
    name: str
    values: dict[str, str]
    sheet: str | None = None


def matching_files(folder: Path, pattern: str, keys: Collection[str]) -> list[Match]:
    """The files that a pattern names relative to `folder`, in natural order: 5 comes before 10."""
    if not _WILDCARD.search(pattern) or _exists(folder / pattern):
        return [Match(pattern, Path(pattern).stem, {})]
    paths = [Path()]
    expressions = []
    for part in Path(pattern).parts:
        if _WILDCARD.search(part) and not any(_exists(folder / path / part) for path in paths):
            loose = re.compile(_expression(part, None))
            paths = [path / name for path in paths for name in _names(folder / path) if loose.fullmatch(name)]
            expressions.append(_expression(part, keys))
        else:
            paths = [path / part for path in paths]
            expressions.append(re.escape(part))
    found = {}
    for path in paths:
        if not (folder / path).is_file():
            continue
        if (values := _values(expressions, path.parts)) is not None:
            found[path] = values
        else:
            message = f"{path} is left out: its name lacks a value where {pattern} has braces"
            warnings.warn(message, ModelWarning, stacklevel=2)
    if not found:
        raise InputError(f"no file matches. {_nearby(folder / pattern)}")
    names = _distinct_names(list(found))
    return [Match(path.as_posix(), name, found[path]) for path, name in zip(found, names, strict=True)]


def matching_sheets(folder: Path, files: list[Match], pattern: object, keys: Collection[str]) -> list[Match]:
    """The sheets of some workbooks that a pattern names, or just the `files` if it is no pattern."""
    if not isinstance(pattern, str) or not _WILDCARD.search(pattern):
        return files
    expression, found = _expression(pattern, keys), []
    for file, name, values, _ in files:
        with naming(file):
            sheets = Workbook(folder / file).shown
            named = {sheet: _values([expression], [sheet]) for sheet in sheets}
            if all(given is None for given in named.values()):
                raise InputError(f"no sheet matches {pattern!r}; there are {', '.join(map(repr, sheets))}")
        prefix = f"{name}:" * (len(files) > 1)
        found += [
            Match(file, prefix + s, values | given, s) for s, given in named.items() if given is not None
        ]
    return found


def number_in_name(text: str) -> float:
    """The value of a number that a pattern has matched."""
    return float(text.replace(",", ".").replace("−", "-"))


def _expression(part: str, keys: Collection[str] | None) -> str:
    """A regular expression for one part of a path. Without `keys`, braces match anything."""
    pieces = _WILDCARD.split(part)
    pieces[::2] = map(re.escape, pieces[::2])
    for i in range(1, len(pieces), 2):
        key = pieces[i][1:-1]
        if pieces[i].startswith("*") or keys is None:
            # As little as possible, so that a number after it keeps all its digits.
            pieces[i] = ".*?"
        elif key not in keys:
            raise InputError(
                f"a name cannot give {{{key}}}; write * to pass over it. {suggestion(key, keys)}"
            )
        else:
            pieces[i] = f"(?P<{key}__{i}>{'.+?' if key in _WORDS else _NUMBER})"
    return "".join(pieces)


def _values(expressions: list[str], parts: Sequence[str]) -> dict[str, str] | None:
    """What stands in place of each key, or None if a value is missing or given in two ways."""
    values: dict[str, str] = {}
    for expression, part in zip(expressions, parts, strict=True):
        if not (match := re.fullmatch(expression, part)):
            return None
        for group, text in match.groupdict().items():
            if values.setdefault(group.partition("__")[0], text) != text:
                return None
    return values


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except OSError:
        return False


def _names(folder: Path) -> Iterator[str]:
    try:
        names = [path.name for path in folder.iterdir() if not path.name.startswith(_LITTER)]
    except (FileNotFoundError, NotADirectoryError):
        names = []
    except (OSError, ValueError) as error:
        raise InputError(f"cannot list {folder}: {getattr(error, 'strerror', error)}") from None
    yield from sorted(names, key=_natural_order)


def _natural_order(name: str) -> tuple[list[str | float], str]:
    pieces = re.split(r"(\d+(?:\.\d+)?)", name)
    return [float(piece) if i % 2 else piece for i, piece in enumerate(pieces)], name


def _distinct_names(paths: list[Path]) -> list[str]:
    """The stems, with as many of their folders as it takes to tell them apart."""
    for depth in range(1, len(paths[0].parts) + 1):
        names = ["/".join(path.with_suffix("").parts[-depth:]) for path in paths]
        if len(set(names)) == len(paths):
            return names
    return [path.as_posix() for path in paths]


def _nearby(pattern: Path) -> str:
    folder = next(parent for parent in pattern.parents if _exists(parent))
    names = list(_names(folder))
    return f"The folder {folder} holds {', '.join(names[:4]) or 'nothing'}{', …' * (len(names) > 4)}"

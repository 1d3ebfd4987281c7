"""Many files under one name, such as `runs/T{temperature}C_*.csv`."""

import re
import warnings
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple

from tvtorch.errors import InputError, ModelWarning, suggestion

_WILDCARD = re.compile(r"(\*+|\{\w+\})")
_NUMBER = r"[+−-]?(?:\d+(?:[.,]\d+)?|\.\d+)(?:[eE][+-]?\d+)?"
_WORDS = ("mode", "test")
# What operating systems and spreadsheets leave beside a file.
_LITTER = (".", "~$", "Thumbs.db", "desktop.ini")


class Match(NamedTuple):
    """A `file`, a `name` that tells it from the other matches, and the `values` of the keys in braces."""

    file: str
    name: str
    values: dict[str, str]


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
        if (values := _values(expressions, path)) is not None:
            found[path] = values
        else:
            message = f"{path} is left out: its name lacks a value where {pattern} has braces"
            warnings.warn(message, ModelWarning, stacklevel=2)
    if not found:
        raise InputError(f"no file matches. {_nearby(folder / pattern)}")
    names = _distinct_names(list(found))
    return [Match(path.as_posix(), name, found[path]) for path, name in zip(found, names, strict=True)]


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


def _values(expressions: list[str], path: Path) -> dict[str, str] | None:
    """What stands in place of each key, or None if a value is missing or given in two ways."""
    values: dict[str, str] = {}
    for expression, part in zip(expressions, path.parts, strict=True):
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

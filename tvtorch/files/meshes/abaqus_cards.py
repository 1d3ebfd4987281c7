"""The keywords of an Abaqus input file, each with its parameters and data lines."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from tvtorch.errors import InputError, naming
from tvtorch.fem.arrays import Array
from tvtorch.files.meshes.abaqus_keywords import full_keyword, full_parameters
from tvtorch.files.text import read_text


@dataclass
class Card:
    """A `keyword` and the keys of its `parameters` are in lower case, in full and without spaces."""

    keyword: str
    parameters: dict[str, str]
    place: str
    lines: list[str] = field(default_factory=list)

    def __getitem__(self, key: str) -> str:
        if not self.parameters.get(key):
            raise InputError(f"*{self.keyword.upper()} needs the parameter {key.upper()}")
        return self.parameters[key]

    def rows(self) -> Iterator[list[str]]:
        """The fields of each data line."""
        return (split(line) for line in self.lines)

    def reals(self, width: int) -> Array:
        """The data (lines, width). What is left out is zero."""
        table = np.zeros((len(self.lines), width))
        for values, row in zip(table, self.rows(), strict=True):
            try:
                values[: len(row)] = [float(word.lower().replace("d", "e") or 0) for word in row[:width]]
            except ValueError:
                raise InputError(
                    f"{', '.join(row)!r:.80} should be numbers with commas between them"
                ) from None
        return table


def read_cards(path: Path) -> list[Card]:
    """All cards of a file and of the files that it includes."""
    cards: list[Card] = []
    _read_into(cards, path, ())
    return cards


def split(line: str) -> list[str]:
    """The fields of a line, without quotation marks and closing commas."""
    line = line.rstrip(", \t")
    words = re.split(r',(?=(?:[^"]*"[^"]*")*[^"]*$)', line) if '"' in line else line.split(",")
    return [word.replace('"', "").strip() for word in words]


def _read_into(cards: list[Card], path: Path, parents: tuple[Path, ...]) -> None:
    if path.resolve() in parents:
        raise InputError("the file includes itself")
    lines = [(n, line.strip()) for n, line in enumerate(read_text(path).split("\n"), 1)]
    lines = [(n, line) for n, line in reversed(lines) if line and not line.startswith("**")]
    while lines:
        number, line = lines.pop()
        if not line.startswith("*"):
            if cards:
                cards[-1].lines.append(line)
            continue
        while (
            line.endswith(",")
            and lines
            and re.match(r"[A-Za-z ]+=|(?i:gen(e|er|era|erat|erate)?) *(,|$)", lines[-1][1])
        ):
            line += lines.pop()[1]
        keyword, *pairs = split(line[1:])
        parameters = {_squeeze(key): value.strip() for key, _, value in (p.partition("=") for p in pairs)}
        place = f"{f'{path.name}, ' * bool(parents)}line {number}"
        with naming(f"line {number}"):
            keyword = full_keyword(_squeeze(keyword), place)
            card = Card(keyword, full_parameters(keyword, parameters, place), place)
        if card.keyword != "include":
            cards.append(card)
        if card.keyword == "include" or (card.keyword in ("node", "element") and "input" in parameters):
            with naming(f"line {number}"):
                name = card["input"].replace("\\", "/")
            # Abaqus looks beside the main file; other programs, beside the file that includes.
            places = [folder / name for folder in (*(p.parent for p in parents[:1]), path.parent)]
            with naming(f"line {number}: {name}"):
                _read_into(cards, next(filter(Path.exists, places), places[0]), (*parents, path.resolve()))


def _squeeze(word: str) -> str:
    return "".join(word.lower().split())

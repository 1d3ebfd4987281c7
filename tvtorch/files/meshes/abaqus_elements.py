"""The shapes behind the names of Abaqus elements."""

import re

import numpy as np

from tvtorch.errors import InputError
from tvtorch.fem.arrays import Indices
from tvtorch.files.meshes.abaqus_cards import Card

_SOLIDS = {"tetrahedron": (4, 10), "pyramid": (5, 13), "wedge": (6, 15), "hexahedron": (8, 20, 27)}
_FLATS = {"triangle": (3, 6), "quadrilateral": (4, 8, 9)}
# The first group of each pattern is the number of nodes.
_FAMILIES = (
    (r"(?:[ADEQ]?C|DCC|EMC|COH|F)3D(\d+)", _SOLIDS),
    (r"(?:SC|CSS)(\d+)", _SOLIDS),
    (r"(?:CPEG?|CPS|[AD]?CG?AX|COHAX|(?:[AD]C|DCC|EMC|COH)2D|D?S|STRI|(?:M|R|SFM)3D)(\d)", _FLATS),
    (r"(?:T[23]D|RB?[23]D|DC1D|RAX)(\d)", {"line": (2, 3)}),
)


def read_elements(card: Card) -> tuple[str | None, Indices]:
    """The shape of the elements of a card, if they have one, and rows of a label and node labels."""
    shape, size = _shape(card["type"].upper())
    if shape is None:
        starts = [line for line, last in zip(card.lines, ["", *card.lines], strict=False) if last[-1:] != ","]
        return None, np.array([line.split(",")[:1] for line in starts], dtype=np.int64).reshape(-1, 1)
    words: list[str] = []
    element: list[str] = []
    for line in card.lines:
        element += line.replace(",", " ").split()
        if len(element) > size:
            # Nodes beyond those of the type are left over from another type.
            words += element[: size + 1]
            element = []
        elif size <= 8 and not line.endswith(","):
            break
    if element:
        raise InputError(f"element {element[0]} needs {size} nodes, since it is a {card['type']}")
    try:
        return shape, np.array(words, dtype=np.int64).reshape(-1, size + 1)
    except ValueError as error:
        raise InputError(f"elements should be whole numbers ({error})") from None


def _shape(name: str) -> tuple[str | None, int]:
    if beam := re.match(r"(?:B|PIPE)[23]([123])", name):
        return "line", 3 if beam[1] == "2" else 2
    for pattern, shapes in _FAMILIES:
        if match := re.match(pattern, name):
            for shape, sizes in shapes.items():
                if int(match[1]) in sizes:
                    return shape, int(match[1])
    return None, 0

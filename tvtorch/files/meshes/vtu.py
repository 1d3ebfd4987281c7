"""VTK's XML format for unstructured grids: as text, base64 or raw bytes, compressed or not."""

import base64
import lzma
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from tvtorch.errors import InputError
from tvtorch.fem.arrays import Indices
from tvtorch.files.meshes.draft import Block, Draft, node_set
from tvtorch.files.text import read_bytes

_TYPES = {
    "point": (1,),
    "line": (3, 4, 21, 35, 68, 75),
    "triangle": (5, 6, 22, 34, 69, 76),
    "quadrilateral": (8, 9, 23, 28, 30, 70, 77),
    "polygon": (7, 36),
    "tetrahedron": (10, 24, 71, 78),
    "hexahedron": (11, 12, 25, 29, 33, 72, 79),
    "wedge": (13, 26, 31, 32, 73, 80),
    "pyramid": (14, 27, 37, 74, 81),
    "polyhedron": (15, 16, 41, 42),
}
_SHAPES = {code: shape for shape, codes in _TYPES.items() for code in codes}
# Pixels and voxels list their corners row by row.
_ROW_BY_ROW = (8, 11)
_DECOMPRESSORS: dict[str, Callable[[bytes], bytes]] = {
    "vtkZLibDataCompressor": zlib.decompress,
    "vtkLZMADataCompressor": lzma.decompress,
}


def read(path: Path) -> Draft:
    """All pieces of a file. Arrays of whole numbers on cells or points give sets called ARRAY:VALUE."""
    file = _File(read_bytes(path))
    pieces = file.root.findall("UnstructuredGrid/Piece")
    if not pieces:
        raise InputError(
            "the file holds no unstructured grid; in ParaView, apply Clean to Grid and save that"
        )
    points = np.empty((0, 3))
    blocks: list[Block] = []
    count = 0
    for piece in pieces:
        if not int(piece.attrib["NumberOfCells"]):
            continue
        own = file.numbers(piece.findall("Points/DataArray")[0]).reshape(
            int(piece.attrib["NumberOfPoints"]), -1
        )
        arrays = {array.get("Name"): array for array in piece.iterfind("Cells/DataArray")}
        nodes, ends, types = (
            file.numbers(arrays[k]).astype(np.int64) for k in ("connectivity", "offsets", "types")
        )
        cells = _cells(nodes + len(points), ends, types, count)
        blocks += cells
        for name, marks in file.marks(piece, "CellData"):
            blocks += [part for block in cells for part in block.marked(name, marks[block.labels - count])]
        for name, marks in file.marks(piece, "PointData"):
            blocks += node_set(len(points) + np.arange(len(own))).marked(name, marks)
        points = np.vstack([points, np.pad(own, [(0, 0), (0, 3 - own.shape[1])])])
        count += len(types)
    return Draft(points, np.arange(len(points)), blocks)


def _cells(nodes: Indices, ends: Indices, types: Indices, first_label: int) -> list[Block]:
    ends = ends[len(ends) - len(types) :]
    sizes = np.diff(ends, prepend=0)
    if sizes.min() < 0 or ends[-1] > len(nodes):
        raise ValueError("the offsets of the cells do not match their nodes")
    blocks = []
    for code in np.unique(types):
        if code not in _SHAPES:
            raise InputError(f"cell {(types == code).argmax()} has VTK's type {code}, which cannot be solved")
        for size in np.unique(sizes[types == code]):
            rows = np.flatnonzero((types == code) & (sizes == size))
            corners = np.array([0, 1, 3, 2, 4, 5, 7, 6][:size]) if code in _ROW_BY_ROW else np.arange(size)
            shape = "quadrilateral" if (code, size) == (7, 4) else _SHAPES[code]
            blocks.append(Block(shape, nodes[ends[rows, None] - size + corners], first_label + rows))
    return blocks


class _File:
    """The XML `root` of a file, and the numbers behind its arrays."""

    def __init__(self, content: bytes) -> None:
        # Raw bytes at the end are not XML.
        appended = re.search(rb"<AppendedData([^>]*)>\s*_", content)
        self.tail = content[appended.end() :] if appended else b""
        self.raw = appended is not None and b"raw" in appended[1]
        self.root = ElementTree.fromstring(
            content[: appended.start()] + b"</VTKFile>" if appended else content
        )
        self.order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self.size_type = self._type(self.root.get("header_type", "UInt32"))
        self.compressor = self.root.get("compressor")

    def marks(self, piece: Element, where: str) -> list[tuple[str, NDArray[Any]]]:
        """The names and values of the arrays that hold one whole number for each cell or point."""
        return [
            (name, self.numbers(array))
            for array in piece.iterfind(f"{where}/DataArray")
            if "Int" in array.attrib["type"] and (array.get("NumberOfComponents") or "1") == "1"
            if (name := array.get("Name", "vtk")) != "gmsh:geometrical" and not name.startswith("vtk")
        ]

    def numbers(self, array: Element) -> NDArray[Any]:
        """The numbers of a DataArray, flat."""
        dtype, form = self._type(array.attrib["type"]), array.get("format", "ascii").lower()
        text = " ".join([array.text or "", *(child.tail or "" for child in array)])
        if form == "ascii":
            return np.array(text.split(), dtype=np.float64 if dtype.kind == "f" else np.int64)
        stored = (
            self.tail[int(array.attrib["offset"]) :] if form == "appended" else "".join(text.split()).encode()
        )
        return np.frombuffer(self._unpack(stored, self.raw and form == "appended"), dtype)

    def _type(self, name: str) -> np.dtype[Any]:
        if not re.fullmatch(r"(U?Int(8|16|32|64)|Float(32|64))", name):
            raise ValueError(f"numbers of type {name}")
        return np.dtype(name.lower()).newbyteorder("<" if self.order == "<" else ">")

    def _unpack(self, stored: bytes, raw: bool) -> bytes:
        """The bytes behind a header, which gives their count or the sizes of their compressed blocks."""
        width = self.size_type.itemsize

        def first(count: int, source: bytes = stored) -> bytes:
            return source[:count] if raw else base64.b64decode(source[: -(-count // 3) * 4])[:count]

        leading = int(np.frombuffer(first(width), self.size_type, 1)[0])
        length = width * (3 + leading) if self.compressor else width
        sizes = np.frombuffer(first(length), self.size_type)[3:].tolist() if self.compressor else [leading]
        skip = length if raw else -(-length // 3) * 4
        # Some writers encode the header by itself, others together with the data.
        apart = raw or length % 3 == 0 or stored[:skip].endswith(b"=")
        data = first(sum(sizes), stored[skip:]) if apart else first(length + sum(sizes))[length:]
        if len(data) < sum(sizes):
            raise ValueError("an array ends early")
        if not self.compressor:
            return data
        if self.compressor not in _DECOMPRESSORS:
            raise InputError(
                f"{self.compressor} cannot be unpacked; save the file with ZLib or no compressor"
            )
        ends = np.cumsum(sizes).tolist()
        try:
            return b"".join(
                _DECOMPRESSORS[self.compressor](data[e - n : e]) for e, n in zip(ends, sizes, strict=True)
            )
        except (zlib.error, lzma.LZMAError) as error:
            raise ValueError(error) from None

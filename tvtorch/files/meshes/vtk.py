"""VTK's unstructured grids, through meshio."""

import io
import re
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import meshio
import numpy as np

from tvtorch.errors import InputError
from tvtorch.files.meshes.draft import Block, Draft, node_set
from tvtorch.files.text import read_bytes

# A part of meshio's name for a type of cell, and its shape.
_SHAPES = {
    "vertex": "point",
    "line": "line",
    "curve": "line",
    "triangle": "triangle",
    "quad": "quadrilateral",
    "pixel": "quadrilateral",
    "polygon": "polygon",
    "tetra": "tetrahedron",
    "pyramid": "pyramid",
    "wedge": "wedge",
    "hexahedron": "hexahedron",
}
_RESAVE = "In ParaView, apply Merge Blocks and Clean to Grid, and save one unstructured grid"


def read(path: Path) -> Draft:
    """The content of a file. Arrays of whole numbers on cells or points give sets called ARRAY:VALUE."""
    grid = _read_grid(path)
    tags = np.arange(len(grid.points))
    blocks, count = [], 0
    for index, cells in enumerate(grid.cells):
        shape = next((shape for part, shape in _SHAPES.items() if part in cells.type.lower()), None)
        if shape is None:
            raise InputError(f"cells of type {cells.type} cannot be solved; remesh with 8-node hexahedra")
        nodes = np.asarray(cells.data, dtype=np.int64)
        if shape == "polygon" and nodes.shape[1] == 4:
            shape = "quadrilateral"
        block = Block(
            shape, nodes[:, [0, 1, 3, 2]] if cells.type == "pixel" else nodes, count + np.arange(len(nodes))
        )
        blocks.append(block)
        count += len(nodes)
        for name, arrays in grid.cell_data.items():
            blocks += block.marked(name, arrays[index]) if _is_mark(name) else []
    for name, marks in grid.point_data.items():
        blocks += node_set(tags).marked(name, marks) if _is_mark(name) else []
    # meshio skips types that it does not know, and all pieces but one.
    stated = sum(map(int, re.findall(rb"""(?:NumberOfCells=["']|\nCELL_TYPES) *(\d+)""", read_bytes(path))))
    if count < stated:
        raise InputError(
            f"only {count} of its {stated} cells can be read; the others are in further pieces, "
            f"or are neither quadrilaterals nor hexahedra. {_RESAVE}"
        )
    return Draft(np.asarray(grid.points, dtype=np.float64), tags, blocks)


def _is_mark(name: str) -> bool:
    return not name.startswith("vtk") and name != "gmsh:geometrical"


def _read_grid(path: Path) -> meshio.Mesh:
    # meshio.read would end the process at a fault; the readers behind it print, and raise anything.
    reader = meshio.vtu if path.suffix.lower() == ".vtu" else meshio.vtk
    try:
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            return reader.read(str(path))
    except MemoryError:
        raise
    except Exception as error:
        reason = f" ({error!s:.100})" if str(error) else ""
        raise InputError(f"the file is damaged, or holds no unstructured grid{reason}. {_RESAVE}") from None

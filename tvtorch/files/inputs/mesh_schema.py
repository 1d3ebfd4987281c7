"""The `[mesh]` table of a case."""

from pathlib import Path
from typing import Literal

from tvtorch.errors import InputError, naming
from tvtorch.fem import shapes
from tvtorch.fem.mesh import Mesh
from tvtorch.files.meshes import read_mesh
from tvtorch.files.schema import Section


class MeshTable(Section):
    shape: Literal["rectangle", "box", "annulus"] | None = None
    size: list[float] | None = None
    radii: list[float] | None = None
    cells: list[int] | None = None
    file: str | None = None
    origin: list[float] | None = None
    order: int | None = None
    geometry: Literal["plane-strain", "axisymmetric"] | None = None


def build_mesh(table: MeshTable, folder: Path) -> Mesh:
    given = table.model_dump(exclude_none=True)
    if not given.keys() & {"shape", "file"}:
        raise InputError("mesh: give a shape or a file")
    needed = (
        ["file"] if "file" in given else ["shape", "radii" if table.shape == "annulus" else "size", "cells"]
    )
    optional = ["origin"] * ("size" in needed) + ["order", "geometry"]
    for key in sorted((given.keys() ^ set(needed)) - set(optional)):
        fault = "remove this key" if key in given else "this key is required"
        raise InputError(f"mesh.{key}: {fault}; such a mesh takes {', '.join(needed + optional)}")
    if table.file is not None:
        with naming(f"mesh.file: {table.file}"):
            return read_mesh(folder / given.pop("file"), **given)
    with naming("mesh"):
        return getattr(shapes, given.pop("shape"))(**given)

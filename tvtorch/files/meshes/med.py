"""MED files, as Salome, Code_Aster and Gmsh write them."""

from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from tvtorch.errors import InputError
from tvtorch.files.meshes.draft import Block, Draft, node_set
from tvtorch.files.text import decode_legacy

# The first two letters of a type, such as QU4 or H20.
_SHAPES = {
    "PO": "point",
    "SE": "line",
    "TR": "triangle",
    "QU": "quadrilateral",
    **dict.fromkeys(("TE", "T1"), "tetrahedron"),
    "PY": "pyramid",
    **dict.fromkeys(("PE", "P1"), "wedge"),
    **dict.fromkeys(("HE", "H2"), "hexahedron"),
}
_REMEDY = {"pyramid": ". In Salome, apply Split Volumes"}
_NAME_LENGTH = 80


def read(path: Path) -> Draft:
    """The one mesh of a file, with its groups of elements and of nodes."""
    with h5py.File(path, "r") as file:
        names = list(file.get("ENS_MAA", ()))
        if len(names) != 1:
            raise InputError(f"the file should hold one mesh, but has {names or 'none'}; export just one")
        mesh = file["ENS_MAA"][names[0]]
        groups = _groups(file.get(f"FAS/{names[0]}", mesh.get("FAS", {})))
        # Since version 3, a mesh holds a copy of itself for each time.
        state = mesh if "NOE" in mesh else mesh[min(mesh)]
        coordinates = state["NOE/COO"]
        points = np.asarray(coordinates, dtype=np.float64).reshape(-1, coordinates.attrs["NBR"]).T
        tags = np.arange(1, len(points) + 1)
        blocks = [block for block in _by_family(node_set(tags), state["NOE"], groups) if block.names]
        for kind, elements in state.get("MAI", {}).items():
            if kind[:2] not in _SHAPES or kind in ("POG", "POE") or "NOD" not in elements:
                raise InputError(f"cells of type {kind} cannot be solved; remesh with QUAD4 or HEXA8")
            nodes = np.asarray(elements["NOD"], dtype=np.int64).reshape(-1, elements["NOD"].attrs["NBR"]).T
            labels = np.asarray(elements.get("NUM", np.arange(1, len(nodes) + 1)))
            blocks += _by_family(Block(_SHAPES[kind[:2]], nodes, labels), elements, groups)
    return Draft(points, tags, blocks, _REMEDY)


def _groups(families: h5py.Group) -> dict[int, tuple[str, ...]]:
    """The names of the groups that the members of each family belong to."""
    groups = {}
    for kind in ("NOEUD", "ELEME"):
        for family in families.get(kind, {}).values():
            letters = family["GRO/NOM"][()].tobytes() if "GRO/NOM" in family else b""
            names = (letters[i : i + _NAME_LENGTH] for i in range(0, len(letters), _NAME_LENGTH))
            groups[int(family.attrs["NUM"])] = tuple(decode_legacy(n.split(b"\0")[0]).strip() for n in names)
    return groups


def _by_family(block: Block, source: h5py.Group, groups: dict[int, tuple[str, ...]]) -> Iterator[Block]:
    families = np.asarray(source.get("FAM", np.zeros(len(block.nodes), dtype=int)))
    for family in np.unique(families):
        yield block.subset(families == family, *groups.get(int(family), ()))

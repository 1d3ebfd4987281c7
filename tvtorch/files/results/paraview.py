"""Fields as a time series for ParaView: a VTU file for each step, and a PVD file that lists them."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from torch import Tensor

from tvtorch.fem.mesh import Mesh
from tvtorch.files.text import replacing

SERIES, FOLDER = "fields.pvd", "fields"


def step_file(step: int) -> str:
    return f"{FOLDER}/step_{step:06d}.vtu"


def write_fields(path: Path, mesh: Mesh, u: Tensor, theta: Tensor, cell_fields: Mapping[str, Tensor]) -> None:
    """The reference mesh, with the displacement `u` (N, d) to warp it by."""
    import meshio

    to_space = ((0, 0), (0, 3 - mesh.dimension))
    grid = meshio.Mesh(
        np.pad(mesh.points, to_space),
        [("quad" if mesh.dimension == 2 else "hexahedron", mesh.cells)],
        {"displacement": np.pad(u.numpy(force=True), to_space), "temperature": theta.numpy(force=True)},
        {name: [values.numpy(force=True)] for name, values in cell_fields.items()},
    )
    path.parent.mkdir(exist_ok=True)
    with replacing(path) as scratch:
        meshio.vtu.write(scratch, grid)


def write_series(path: Path, frames: Sequence[tuple[int, float]]) -> None:
    """List the files of these (step, time)."""
    entries = "".join(f'<DataSet timestep="{time!r}" file="{step_file(step)}"/>\n' for step, time in frames)
    with replacing(path) as scratch:
        scratch.write_text(
            '<?xml version="1.0"?>\n<VTKFile type="Collection" version="0.1">\n'
            f"<Collection>\n{entries}</Collection>\n</VTKFile>\n"
        )

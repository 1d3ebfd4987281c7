"""Drawing a body in 2D, or its visible faces in 3D, on ordinary axes."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.tri import Triangulation

from tvtorch.fem.arrays import Array
from tvtorch.fem.mesh import Mesh
from tvtorch.fem.topology import free_facets

# Rows: right, up and towards the viewer, who looks from +x, +y and +z with y up.
_TURN, _TILT = np.radians(32), np.radians(22)
_CAMERA = np.array([
    [np.cos(_TURN), 0, -np.sin(_TURN)],
    [-np.sin(_TURN) * np.sin(_TILT), np.cos(_TILT), -np.cos(_TURN) * np.sin(_TILT)],
    [np.sin(_TURN) * np.cos(_TILT), np.sin(_TILT), np.cos(_TURN) * np.cos(_TILT)],
])  # fmt: skip


def project(points: Array) -> Array:
    """Points (…, d) on the page (…, 2)."""
    return points if points.shape[-1] == 2 else points @ _CAMERA[:2].T


class View:
    """A mesh at `positions` (N, d): the `faces` (m, 4) to paint, back to front, and their `cells` (m,)."""

    def __init__(self, mesh: Mesh, positions: Array) -> None:
        self.page, self.faces, self.cells = project(positions), mesh.cells, np.arange(len(mesh.cells))
        self._solid = mesh.dimension == 3
        if self._solid:
            facets, owners = free_facets(mesh.groups)
            outer = np.arange(len(facets))
            corners = positions[facets[outer]]
            facing = np.cross(corners[:, 2] - corners[:, 0], corners[:, 3] - corners[:, 1]) @ _CAMERA[2] > 0
            shown = outer[facing][np.argsort(corners[facing].mean(1) @ _CAMERA[2])]
            self.faces, self.cells = facets[shown], owners[shown]

    @property
    def aspect(self) -> float:
        """Height over width."""
        width, height = np.ptp(self.page, axis=0)
        return float(height / width)

    def paint(self, axes: Axes, values: Array | None = None, *, nodal: bool = False, **style: Any) -> Any:
        """Colour the body by `values` in its cells (E,) or at its nodes (N,), or else plainly."""
        sparse = len(self.faces) <= 3000
        edges: dict[str, Any] = {
            "edgecolors": (0, 0, 0, 0.25) if sparse else "face",
            "linewidths": 0.3,
            "snap": False,
        }
        polygons = self.page[self.faces]
        if values is None:
            painted: Any = axes.add_collection(PolyCollection(list(polygons), **(edges | style)))
        elif nodal and not self._solid:
            triangles = self.faces[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
            painted = axes.tripcolor(
                Triangulation(self.page[:, 0], self.page[:, 1], triangles), values, shading="gouraud", **style
            )
            if sparse:
                self.paint(axes, facecolors="none")
        else:
            shades = values[self.faces].mean(1) if nodal else values[self.cells]
            painted = PolyCollection(polygons, array=shades, **edges)  # type: ignore[arg-type]
            painted.set_cmap(style.get("cmap"))
            painted.set_clim(style.get("vmin"), style.get("vmax"))
            axes.add_collection(painted)
        axes.set_aspect("equal")
        axes.autoscale_view()
        axes.grid(False)
        if self._solid:
            axes.set_axis_off()
        return painted

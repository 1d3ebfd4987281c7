"""Fields on the deformed body."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from tvtorch.fem.arrays import Array
from tvtorch.fem.mesh import Mesh
from tvtorch.plots.body import View
from tvtorch.plots.style import drawing, offset_temperature


def magnification(mesh: Mesh, u: Array) -> float:
    """A power of ten that makes small displacements visible."""
    largest = np.abs(u).max() / mesh.extent
    return 10.0 ** math.floor(math.log10(0.1 / largest)) if 1e-12 < largest < 0.01 else 1.0


def von_mises(stress: Array) -> Array:
    """From components (E, 6) in the order xx yy zz xy yz xz."""
    normal = stress[:, :3] - stress[:, :3].mean(1, keepdims=True)
    return np.sqrt(1.5 * (normal**2).sum(1) + 3 * (stress[:, 3:] ** 2).sum(1))


def plot_fields(
    path: Path, mesh: Mesh, history: Mapping[str, Array], u: Array, theta: Array, cells: Mapping[str, Array]
) -> None:
    scale = magnification(mesh, u)
    view = View(mesh, mesh.points + scale * u)
    offset, temperature = offset_temperature(theta, history["temperature_min"][0])
    panels = [
        ("displacement |u|", np.linalg.norm(u, axis=1), True, "viridis"),
        (temperature, theta - offset, True, "inferno"),
        ("von Mises stress", von_mises(cells["stress"]), False, "cividis"),
        ("phase indicator", cells["phase"], False, "PuOr")
        if "phase" in cells
        else ("dissipation rate", cells["dissipation_rate"], False, "magma"),
    ]
    columns = 1 if view.aspect < 0.16 else 2 if view.aspect < 2 else 4
    width = 9 / columns - 1.3
    with drawing(path, 9, 4 // columns * (min(max(width * view.aspect, 0.7), 5) + 0.65) + 0.3) as figure:
        figure.suptitle(
            f"The body at t = {history['time'][-1]:g}" + (f", displacements × {scale:g}" if scale > 1 else "")
        )
        for axes, (title, values, nodal, colours) in zip(
            figure.subplots(4 // columns, columns, squeeze=False).flat, panels, strict=True
        ):
            figure.colorbar(view.paint(axes, values, nodal=nodal, cmap=colours), ax=axes, aspect=12)
            axes.set_title(title)

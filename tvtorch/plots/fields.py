"""Fields on the deformed body."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from tvtorch.fem.arrays import Array
from tvtorch.fem.mesh import Mesh
from tvtorch.plots.body import View
from tvtorch.plots.sampling import on_rims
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
    path: Path,
    mesh: Mesh,
    history: Mapping[str, Array],
    nodal: Mapping[str, Array],
    cells: Mapping[str, Array],
) -> None:
    u, theta = nodal["displacement"], nodal["temperature"]
    scale = magnification(mesh, u)
    positions = mesh.points + scale * u
    view = View(mesh, positions)
    offset, temperature = offset_temperature(theta, history["temperature_min"][0])
    panels = [
        ("displacement |u|", np.linalg.norm(u, axis=1), True, "viridis"),
        (temperature, theta - offset, True, "inferno"),
        ("von Mises stress", von_mises(cells["stress"]), False, "cividis"),
        ("phase indicator", cells["phase"], False, "PuOr")
        if "phase" in cells
        else (
            "mean " * ("cycles" in history) + "dissipation rate",
            cells["dissipation_rate"],
            False,
            "magma",
        ),
    ]
    if touched := "contact_pressure" in nodal:
        panels.append(("hydrostatic pressure", -cells["stress"][:, :3].mean(1), False, "cividis"))
    count = len(panels) + touched
    columns = 1 if view.aspect < 0.16 else 2 if view.aspect < 2 else 3 if touched else 4
    width, rows = 9 / columns - 1.3, count // columns
    with drawing(path, 9, rows * (min(max(width * view.aspect, 0.7), 5) + 0.65) + 0.3) as figure:
        figure.suptitle(
            f"The {'section' if mesh.axisymmetric else 'body'} at t = {history['time'][-1]:g}"
            + (f", displacements × {scale:g}" if scale > 1 else "")
        )
        grid = figure.subplots(rows, columns, squeeze=False).ravel()
        for axes, (title, values, at_nodes, colours) in zip(grid, panels, strict=False):
            figure.colorbar(view.paint(axes, values, nodal=at_nodes, cmap=colours), ax=axes, aspect=12)
            axes.set_title(title)
            if view.aspect > 2:
                axes.locator_params(axis="x", nbins=2, steps=[1, 2, 5, 10], min_n_ticks=1)
        if touched:
            painted = _paint_contact(grid[-1], mesh, positions, nodal["contact_pressure"])
            figure.colorbar(painted, ax=grid[-1], aspect=12)


def _paint_contact(axes: Axes, mesh: Mesh, positions: Array, pressure: Array) -> Any:
    """In 2D along the outline. In 3D from the side that shows more of the pressure."""
    view, style = View(mesh, positions), {"cmap": "YlOrRd", "vmin": 0, "vmax": pressure.max() or 1}
    axes.set_title("contact pressure")
    if mesh.dimension == 3:
        back = View(mesh, positions, behind=True)
        seen, hidden = (sum(pressure[group.nodes].sum() for group in v.faces) for v in (view, back))
        if hidden > 1.01 * seen:
            view = back
            axes.set_title("contact pressure, from behind and below")
        return view.paint(axes, pressure, nodal=True, **style)
    view.paint(axes, facecolors="0.9")
    # The two coordinates and the pressure, at both ends of short pieces of the outline.
    lines = [on_rims(group, np.column_stack([positions, pressure]), 4) for group in mesh.outline.groups]
    pieces = np.vstack([np.stack([line[:, :-1], line[:, 1:]], 2).reshape(-1, 2, 3) for line in lines])
    pieces = pieces[pieces[..., 2].mean(1) > 0]
    outline = LineCollection(list(pieces[..., :2]), linewidths=5, capstyle="round", cmap=style["cmap"])
    outline.set(array=pieces[..., 2].mean(1), clim=(0, style["vmax"]), clip_on=False)
    return axes.add_collection(outline)

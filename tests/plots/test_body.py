import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import tvtorch as tv
from tests.bodies import CELLS, cells_of
from tvtorch.plots.body import View, project


def area(polygon):
    x, y = polygon.T
    return (x * np.roll(y, -1) - y * np.roll(x, -1)).sum() / 2


def test_curved_sides_are_drawn_curved():
    mesh = tv.annulus([1, 2], [1, 8], order=2)
    view = View(mesh, mesh.points)
    # Straight sides would lose 10% of the area.
    assert sum(map(area, view.outlines(view.faces))) == pytest.approx(3 * np.pi, rel=0.005)
    np.testing.assert_allclose(
        np.linalg.norm(view.outlines(mesh.side("outer").groups), axis=-1), 2, rtol=1e-3
    )


@pytest.mark.parametrize("nodal", [True, False])
@pytest.mark.parametrize("names", CELLS)
def test_a_point_of_the_picture_has_the_colour_of_the_field_there(names, nodal):
    mesh, figure = cells_of(names), Figure(figsize=(2, 2))
    axes, canvas = figure.add_axes((0, 0, 1, 1)), FigureCanvasAgg(figure)
    values = mesh.points[:, 0] if nodal else 0.7 * (mesh.centres[:, 0] > 0.5)
    View(mesh, mesh.points).paint(axes, values, nodal=nodal, cmap="gray", vmin=0, vmax=1)
    canvas.draw()
    column, row = axes.transData.transform(project(np.array([0.7, 0.1, 1][: mesh.dimension]))).astype(int)
    assert np.asarray(canvas.buffer_rgba())[-1 - row, column, 0] / 255 == pytest.approx(0.7, abs=0.04)

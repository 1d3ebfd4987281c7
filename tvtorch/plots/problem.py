"""A mesh with its regions, conditions and probes, to check a case by eye."""

from itertools import cycle
from pathlib import Path

import numpy as np
from matplotlib.collections import PolyCollection

from tvtorch.plots.body import View, project
from tvtorch.plots.style import COLOURS, drawing, literal
from tvtorch.problem.conditions import Displacement, Temperature
from tvtorch.problem.problem import Problem


def plot_problem(path: Path, problem: Problem) -> None:
    mesh = problem.mesh
    view, colours = View(mesh, mesh.points), cycle(COLOURS)
    with drawing(path, 9, min(max(6 * view.aspect, 2), 6) + 1) as figure:
        axes, owner = figure.subplots(), np.zeros(len(mesh.cells))
        for number, (_, cells) in enumerate(problem.materials):
            owner[cells] = number
        view.paint(axes, owner, cmap="Greys", vmin=-0.4, vmax=3 * len(problem.materials))
        for kind, group in problem.applied.items():
            for applied in group:
                names = ", ".join(value.key.rpartition(".")[2] for value in applied.values.values())
                label = literal(f"{applied.key} on {applied.label or 'the body'}: {names}")
                colour = next(colours)
                if applied.side is None:
                    axes.plot([], [], " ", label=label)
                elif kind in (Displacement, Temperature):
                    marker, size = ("s", 6) if kind is Displacement else ("o", 3)
                    fill = "none" if kind is Displacement else "full"
                    axes.plot(
                        *view.page[applied.side.nodes].T,
                        marker,
                        ms=size,
                        fillstyle=fill,
                        color=colour,
                        label=label,
                    )
                else:
                    facets = list(view.page[applied.side.facets])
                    width, alpha = (3, 0.8) if mesh.dimension == 2 else (0, 0.45)
                    axes.add_collection(
                        PolyCollection(facets, color=colour, lw=width, alpha=alpha, label=label)
                    )
        for name, point in problem.probes.items():
            place = tuple(project(np.array(point, float)))
            axes.plot(*place, "k*", ms=9)
            axes.annotate(literal(name), place, xytext=(5, 5), textcoords="offset points")
        axes.set(xlabel="x", ylabel="y", title=f"{len(mesh.cells):,} cells")
        figure.legend(loc="outside right upper")

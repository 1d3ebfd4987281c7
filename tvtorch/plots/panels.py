"""Curves of several materials, side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from tvtorch.plots.style import COLOURS, DASHES, drawing, literal
from tvtorch.specimens.specimen import Curve

_SHADE = "0.92"


@dataclass(frozen=True)
class Panel:
    """One pair of axes: for each material its curves, and the part of the x axis that data have covered."""

    title: str
    x: str
    y: str
    curves: Mapping[str, Sequence[Curve]]
    covered: tuple[float, float] | None = None


def draw_panels(path: Path, rows: Sequence[Sequence[Panel]], materials: Sequence[str]) -> None:
    """A grid of panels. What lies outside the training data is shaded."""
    with drawing(path, 0.4 + 3.6 * len(rows[0]), 0.6 + 2.8 * len(rows)) as figure:
        grid = figure.subplots(len(rows), len(rows[0]), squeeze=False, gridspec_kw={"wspace": 0.05})
        for axes, panel in zip(grid.flat, (panel for row in rows for panel in row), strict=True):
            for name, curves in panel.curves.items():
                for x, y in curves:
                    axes.plot(x, y, **_line_style(materials.index(name)))
            axes.set(title=panel.title, xlabel=panel.x, ylabel=panel.y, xmargin=0)
            if panel.covered:
                left, right = axes.set_xlim(axes.get_xlim())
                for start, end in ((left, panel.covered[0]), (panel.covered[1], right)):
                    axes.axvspan(start, max(start, end), color=_SHADE, linewidth=0, zorder=0)
        shaded = [Patch(color=_SHADE, label="beyond the training data")] if rows[0][0].covered else []
        handles = [Line2D([], [], label=literal(name), **_line_style(i)) for i, name in enumerate(materials)]
        figure.legend(handles=[*handles, *shaded], loc="outside upper center", ncols=5)


def _line_style(number: int) -> dict[str, Any]:
    return {
        "color": COLOURS[number % len(COLOURS)],
        "linestyle": DASHES[number % len(DASHES)],
        "linewidth": 1.2,
    }

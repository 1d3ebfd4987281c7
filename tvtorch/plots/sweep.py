"""The histories of a sweep, and their final values against the first key that it varies."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from tvtorch.fem.arrays import Array
from tvtorch.plots.style import drawing, literal

_DASHES: Any = ("-", "--", ":", "-.")
_MARKERS = "os^Dv"


@dataclass(frozen=True)
class Curve:
    """The `history` of a run, with its `value` of the first key and its `others` settings, in words."""

    value: str
    others: str
    history: Mapping[str, Array]
    completed: bool


def plot_sweep(path: Path, key: str, curves: Sequence[Curve], columns: Sequence[str]) -> None:
    """A row for each column. Colour tells the values of `key` apart, and line style the other settings."""
    values = list(dict.fromkeys(curve.value for curve in curves))
    places = _places(values)
    shades = matplotlib.colormaps["viridis"](np.linspace(0, 0.85, len(values)))
    colours = dict(zip(sorted(values, key=places.__getitem__), shades, strict=True))
    groups = dict.fromkeys(curve.others for curve in curves)
    styles = dict(zip(groups, zip(cycle(_DASHES), cycle(_MARKERS)), strict=False))
    with drawing(path, 9, 0.6 + 2.5 * len(columns)) as figure:
        rows = figure.subplots(len(columns), 2, sharex="col", squeeze=False)
        for (over_time, at_end), column in zip(rows, columns, strict=True):
            for others, (dash, marker) in styles.items():
                ends = []
                for curve in curves:
                    if curve.others != others or column not in curve.history:
                        continue
                    time, y, colour = curve.history["time"], curve.history[column], colours[curve.value]
                    over_time.plot(time, y, color=colour, linestyle=dash)
                    if curve.completed:
                        ends.append((places[curve.value], y[-1]))
                        at_end.plot(*ends[-1], marker=marker, color=colour, zorder=3)
                    else:
                        over_time.plot(time[-1], y[-1], "x", color="red")
                at_end.plot(*np.reshape(sorted(ends), (-1, 2)).T, color="0.5", linestyle=dash, linewidth=1)
            over_time.set_ylabel(literal(column))
            at_end.set_ylabel(f"final {literal(column)}")
        rows[-1, 0].set_xlabel("time")
        if all(_spans_decades(curve.history["time"]) for curve in curves):
            rows[-1, 0].set_xscale("log", nonpositive="mask")
        _label_values(rows[-1, 1], key, places)
        legend = {
            literal(others): Line2D([], [], color="0.4", linestyle=dash, marker=marker)
            for others, (dash, marker) in styles.items()
            if others and len(styles) <= len(_DASHES) * len(_MARKERS)
        }
        if not all(curve.completed for curve in curves):
            legend["failed"] = Line2D([], [], color="red", linestyle="", marker="x")
        if legend:
            across = max(1, 110 // (max(map(len, legend)) + 12))
            figure.legend(legend.values(), legend, loc="outside upper center", ncols=across, handlelength=4)


def _spans_decades(time: Array) -> bool:
    return len(time) > 2 and np.diff(time).max() > 100 * time[1]


def _places(values: list[str]) -> dict[str, float]:
    """Numbers stand for themselves on the axis; anything else is set out in order."""
    try:
        return {value: float(value) for value in values}
    except ValueError:
        return {value: place for place, value in enumerate(values)}


def _label_values(axes: Axes, key: str, places: dict[str, float]) -> None:
    axes.set_xlabel(literal(key))
    numbers = list(places.values())
    if all(isinstance(number, int) for number in numbers):
        axes.set_xticks(numbers, [literal(f"{value:.20}") for value in places])
    elif 0 < 20 * min(numbers) <= max(numbers):
        axes.set_xscale("log")

"""Recorded and simulated curves of homogeneous tests."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from tvtorch.plots.style import COLOURS, drawing, literal
from tvtorch.specimens.driver import predicted
from tvtorch.specimens.specimen import Column, Specimen

Groups = Mapping[str, Sequence[Specimen]]

_DASHES = ("-", "--", "-.", ":")
_LABELS = {
    "stretch": "stretch",
    "shear": "shear",
    "stress": "nominal stress",
    "shear_stress": "shear stress",
    "temperature": "change of temperature (K)",
}
# More curves than this in one panel cannot be told apart.
_SHOWN = 8
_DOTS = 40


def draw_curves(path: Path, records: Groups, simulations: Mapping[str, Groups]) -> None:
    """A column for each group of tests and a row for each quantity: dots for records, lines for materials."""
    everything = [test for tests in records.values() for test in tests]
    quantities = [name for name in _LABELS if any(name in predicted(test) for test in everything)]
    with drawing(path, 1.5 + 3.6 * len(records), 0.6 + 2.5 * len(quantities)) as figure:
        panels = figure.subplots(len(quantities), len(records), squeeze=False, sharey="row")
        for row, quantity in zip(panels, quantities, strict=True):
            row[0].set_ylabel(_LABELS[quantity])
            for axes, (group, tests) in zip(row, records.items(), strict=True):
                _panel(axes, group, quantity, tests, [groups[group] for groups in simulations.values()])
        handles = [Line2D([], [], color="0.4", marker=".", linestyle="", label="record")]
        handles += material_handles(list(simulations))
        figure.legend(handles=handles, loc="outside upper center", ncols=min(len(handles), 4))


def line_style(number: int) -> dict[str, Any]:
    """The look of the material with this number, which is the same in all figures."""
    return {
        "color": COLOURS[number % len(COLOURS)],
        "linestyle": _DASHES[number % len(_DASHES)],
        "linewidth": 1.2,
    }


def material_handles(names: Sequence[str]) -> list[Line2D]:
    """The entries of a legend."""
    return [Line2D([], [], label=literal(name), **line_style(i)) for i, name in enumerate(names)]


def _panel(
    axes: Axes,
    group: str,
    quantity: str,
    tests: Sequence[Specimen],
    simulations: Sequence[Sequence[Specimen]],
) -> None:
    having = [i for i, test in enumerate(tests) if quantity in predicted(test)]
    having.sort(key=lambda i: _values(tests[i], quantity).mean())
    shown = [having[k] for k in _spread(len(having), _SHOWN)]
    loops = all(tests[i].control == "stretch" for i in shown) and quantity != "temperature"
    for i in shown:
        test = tests[i]
        sheared = test.mode == "shear" or quantity == "shear_stress"
        x = getattr(test, "shear" if sheared else "stretch") if loops else test.time - test.time[0]
        dots = _spread(len(x), _DOTS)
        axes.plot(x[dots], _values(test, quantity)[dots], ".", color="0.4", markersize=3.5)
        for number, simulation in enumerate(simulations):
            axes.plot(x, _values(simulation[i], quantity), **line_style(number))
    if shown and not loops and all(_spans_decades(tests[i].time) for i in shown):
        axes.set_xscale("log", nonpositive="mask")
    axes.set_title(group if len(shown) == len(having) else f"{group} ({len(shown)} of {len(having)} tests)")
    axes.set_xlabel("stretch or shear" if loops and shown else "time")


def _values(test: Specimen, quantity: str) -> Column:
    return getattr(test, quantity) - (test.temperature[0] if quantity == "temperature" else 0)


def _spread(count: int, most: int) -> list[int]:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()


def _spans_decades(time: Column) -> bool:
    """Whether half the rows would crowd into the first twentieth of a linear axis."""
    return bool(np.median(time) - time[0] < (time[-1] - time[0]) / 20)

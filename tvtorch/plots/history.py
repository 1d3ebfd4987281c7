"""The history of a run: probes, temperatures, reactions and the energy balance."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from tvtorch.fem.arrays import Array
from tvtorch.plots.style import drawing, literal, offset_temperature

_MOST_CURVES = 7


def plot_history(path: Path, history: Mapping[str, Array], *, logarithmic: bool = False) -> None:
    offset, temperature = offset_temperature(
        np.r_[history["temperature_min"], history["temperature_max"]], history["temperature_min"][0]
    )
    stored = history["mechanical_energy"] - history["mechanical_energy"][0]
    panels = {
        "displacement": largest_columns(history, ("ux", "uy", "uz")),
        temperature: {
            name: values - offset for name, values in largest_columns(history, ("temperature",)).items()
        },
        "force on the body": largest_columns(
            history, [f"{kind}_{axis}" for kind in ("reaction", "force") for axis in "xyz"]
        ),
        "area of contact": largest_columns(history, ("area",)),
        "energy": {
            "external work": history["external_work"],
            "stored": stored,
            "dissipated": history["dissipated_energy"],
            "balance defect": history["energy_defect"],
        },
    }
    shown = {label: curves for label, curves in panels.items() if curves or label == temperature}
    rows, time = 2 if len(shown) > 3 else 1, history["time"]
    columns = math.ceil(len(shown) / rows)
    with drawing(path, 9, 3.2 * rows) as figure:
        for number, (label, curves) in enumerate(shown.items(), 1):
            axes = figure.add_subplot(rows, columns, number)
            if label == temperature:
                span = history["temperature_min"] - offset, history["temperature_max"] - offset
                axes.fill_between(time, *span, color="0.85", label="range in the body")
            for name, values in curves.items():
                axes.plot(time, values, label=literal(name))
            if logarithmic and len(time) > 1:
                axes.set_xscale("log", nonpositive="mask")
            axes.set(xlabel="time", ylabel=label)
            axes.legend(
                loc="lower left",
                # High enough to clear a power of ten at the top of the axis.
                bbox_to_anchor=(-0.02, 1.05),
                ncols=4 if columns == 2 else 2,
                fontsize=8,
                columnspacing=1,
                handlelength=1.2,
            )


def largest_columns(history: Mapping[str, Array], quantities: Sequence[str]) -> dict[str, Array]:
    """The columns NAME.quantity that are not round-off, and no more than can be told apart."""
    sizes = {c: np.abs(values).max() for c, values in history.items() if c.rpartition(".")[2] in quantities}
    kept = sorted(sizes, key=lambda column: -sizes[column])[:_MOST_CURVES]
    return {
        re.sub(r"\.(reaction|force)_(?=.$)", ", ", re.sub(r"\.(temperature|area)$", "", column)): history[
            column
        ]
        for column in sizes
        if column in kept and sizes[column] > 1e-6 * sizes[kept[0]]
    }

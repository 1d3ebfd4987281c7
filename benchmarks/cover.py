"""The picture in the README: curves of VHB 4905 that its fit has not seen, beside the mount's temperature.

python benchmarks/cover.py FOLDER, with the unseen curves that models/vhb4905/card.md credits, after the
commands of docs/cycles.md.
"""

import sys
from pathlib import Path

import numpy as np
import torch
from matplotlib.axes import Axes

import tvtorch as tv
from tvtorch.plots.body import View
from tvtorch.plots.style import drawing

ROOT = Path(__file__).parents[1]


def draw_fit(axes: Axes, folder: Path) -> None:
    tests = tv.read_specimens(
        folder / "T{temperature}C_stretch4_rate{rate}.txt",
        mode="uniaxial",
        control="stretch",
        thermal="prescribed",
        stretch={"column": 1},
        stress={"column": 2, "unit": "MPa"},
        temperature={"unit": "°C"},
    )
    material = tv.load_material(ROOT / "models" / "vhb4905" / "material.safetensors")
    for test, curves in zip(tests, tv.run_tests(material, tests), strict=True):
        label = f"{test.temperature[0] - 273.15:.0f} °C"
        (line,) = axes.plot(test.stretch, curves["stress"] / 1e3, label=label)
        every = slice(None, None, len(test.time) // 30 + 1)
        axes.plot(test.stretch[every], test.stress[every] / 1e3, "o", ms=3.5, mfc="none", c=line.get_color())
    axes.set(xlabel="stretch", ylabel="nominal stress (kPa)", title="VHB 4905: measured (○) and predicted")
    axes.legend()


def draw_mount(axes: Axes) -> None:
    case = tv.read_case(ROOT / "examples" / "mount" / "case.toml")
    result, mesh = case.solve(), case.problem.mesh
    section, celsius = 1e3 * (mesh.points + result.displacement.numpy()), result.temperature.numpy() - 273.15
    for side in (-1, 1):
        painted = View(mesh, section * np.array([side, 1])).paint(axes, celsius, nodal=True, cmap="inferno")
    axes.set(xlim=(-26, 26), xlabel="mm", title="A rubber mount after 100,000 cycles, simulated")
    axes.figure.colorbar(painted, ax=axes, label="°C", shrink=0.8)


with torch.no_grad(), drawing(ROOT / "docs" / "images" / "cover.png", 10, 3.6) as figure:
    left, right = figure.subplots(1, 2, width_ratios=(4, 5))
    draw_fit(left, Path(sys.argv[1]))
    draw_mount(right)

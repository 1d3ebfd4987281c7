"""The paper's three experiments. It gives no loads, meshes or steps, so they agree with it in kind only."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

import tvtorch as tv
from tvtorch.fem.arrays import Array
from tvtorch.plots.body import View
from tvtorch.plots.style import COLOURS, drawing

_START = 293.0
_WARMING = "θ − θ₀ (K)"


class Run:
    """A built-in case after `overrides`: its `history`, and its fields at the steps `kept`."""

    def __init__(self, name: str, *overrides: str, kept: tuple[int, ...] = ()) -> None:
        case = tv.read_case(name, overrides)
        self.mesh, rows = case.problem.mesh, []
        simulation = tv.Simulation(case.problem, case.time, case.solver)
        self.frames: dict[int, tuple[View, Array, dict[str, Array]]] = {}
        for row in simulation:
            rows.append(row)
            if simulation.step in kept:
                view = View(self.mesh, self.mesh.points + simulation.displacement.numpy())
                cells = {field: values.numpy() for field, values in simulation.cell_fields().items()}
                self.frames[simulation.step] = view, simulation.temperature.numpy() - _START, cells
        self.history = {column: np.array([row[column].item() for row in rows]) for column in rows[0]}


def turning_annulus(path: Path) -> None:
    kept, schemes = (1, 4, 12), ("frame-indifferent", "linearized")
    runs = [Run("rotation", f"time.scheme={scheme}", kept=kept) for scheme in schemes]
    hottest = max(warming.max() for _, warming, _ in runs[1].frames.values())
    marked = int(runs[0].mesh.sides["outer"].nodes[0])
    with drawing(path, 11, 4.3) as figure:
        left, right = figure.subfigures(1, 2, squeeze=False, width_ratios=(1.75, 1)).flat
        grid = left.subplots(2, len(kept))
        for scheme, run, row in zip(schemes, runs, grid, strict=True):
            for axes, (step, (view, warming, _)) in zip(row, run.frames.items(), strict=True):
                painted = view.paint(axes, warming, nodal=True, cmap="inferno", vmin=0, vmax=hottest)
                axes.plot(*view.page[marked], "o", color=COLOURS[5], ms=6, clip_on=False)
                axes.set_title(f"{scheme}, t = {step}")
                axes.set_axis_off()
        left.colorbar(painted, ax=grid, label=_WARMING, shrink=0.85)

        axes, steps, fine = right.subplots(), 0.5 ** np.arange(7), np.geomspace(1 / 64, 1)
        axes.loglog(
            fine, 8 * (1 - np.cos(fine)) ** 2 / (5 * fine), "k-", lw=1, label="8ν (1 − cos τ)² / (τc)"
        )
        axes.loglog(steps, list(_first_step_warming("linearized", steps)), "o", label="linearized")
        largest = max(map(abs, _first_step_warming("frame-indifferent", steps)))
        axes.text(
            0.97, 0.04, f"frame-indifferent: at most {largest:.1g} K", ha="right", transform=axes.transAxes
        )
        axes.set(xlabel="step τ (radians)", ylabel="warming per step (K)", title="Insulated annulus")
        axes.legend()


def _first_step_warming(scheme: str, steps: Iterable[float]) -> Iterator[float]:
    for tau in steps:
        run = Run(
            "rotation", f"time.scheme={scheme}", f"time.step={tau}", f"time.end={tau}", "temperature=[]"
        )
        yield run.history["temperature_max"][-1] - _START


def creeping_strip(path: Path) -> None:
    ratios, overrides = (0.125, 0.25, 0.5, 1.0), ("time.end=4", "time.step=0.02", "mesh.cells=[32, 8]")
    runs = {nu: Run("creep", f"material.viscosity.nu={nu}", *overrides, kept=(50,)) for nu in ratios}
    # Steps of a million retardation times give the equilibrium.
    final = Run("creep", *overrides, "time.end=3e6", "time.step=1e6").history["tip.ux"][-1]
    with drawing(path, 11, 4.9) as figure:
        panels = figure.subplot_mosaic("abc;ddd", height_ratios=(1.9, 1))
        for nu, run in runs.items():
            time, strain = run.history["time"], run.history["tip.ux"]
            panels["a"].plot(time, strain, label=f"ν/μ = {nu:g}")
            panels["b"].semilogy(time, np.abs(final - strain))
        panels["a"].axhline(final, color="k", lw=1, ls=":", label="equilibrium")
        panels["a"].set(xlabel="time", ylabel="mean strain", title="Creep under a constant pull")
        panels["a"].legend()
        panels["b"].set(
            xlabel="time", ylabel="distance from equilibrium", title="Exponential approach", ylim=(1e-6, 1)
        )
        history = runs[0.5].history
        panels["c"].plot(history["time"], history["tip.temperature"] - _START, color=COLOURS[2])
        panels["c"].set(xlabel="time", ylabel=_WARMING, title="Free end, ν/μ = 0.5, c/k = 5")
        view, warming, _ = runs[0.5].frames[50]
        figure.colorbar(
            view.paint(panels["d"], warming, nodal=True, cmap="inferno"),
            label=_WARMING,
            cax=panels["d"].inset_axes((1.02, 0, 0.025, 1)),
        )
        panels["d"].set_anchor("C")
        panels["d"].set_title("Temperature at t = 1 for ν/μ = 0.5; the left end is held at θ₀")


def shape_memory_beam(path: Path) -> None:
    ratios, kept = (0.001, 0.1), (20, 60)
    runs = {
        (ratio, form): Run(
            "shape-memory", f"material.viscosity.nu={ratio * 1e6}", f"time.adiabatic={form}", kept=kept
        )
        for ratio in ratios
        for form in ("tangent", "secant")
    }
    with drawing(path, 13, 7.2) as figure:
        top, bottom = figure.subfigures(2, 1, squeeze=False, height_ratios=(1, 1.4)).flat
        load, loops, opening, *warming = top.subplots(1, 5)
        nearly_elastic = runs[ratios[0], "secant"].history
        backbone = np.polynomial.Polynomial.fit(
            nearly_elastic["middle.strain_xx"], nearly_elastic["middle.stress_xx"], 5
        )
        for ratio, colour in zip(ratios, COLOURS, strict=False):
            history = runs[ratio, "secant"].history
            strain, stress = history["middle.strain_xx"], history["middle.stress_xx"]
            loops.plot(100 * strain, stress / 1e3, label=f"ν/μ = {ratio:g}")
            opening.plot(100 * strain, (stress - backbone(strain)) / 1e3)
            for axes, form in zip(warming, ("tangent", "secant"), strict=True):
                axes.plot(runs[ratio, form].history["middle.temperature"] - _START, color=colour)
                axes.set(xlabel="step", ylabel=_WARMING, title=f"Midpoint, {form} form")
        load.plot(-(nearly_elastic["left.reaction_y"] + nearly_elastic["right.reaction_y"]) / 1e3, "k")
        load.set(xlabel="step", ylabel="mean traction on top (kPa)", title="Load")
        loops.set(xlabel="strain E₁₁ (%)", ylabel="stress σ₁₁ (kPa)", title="Midpoint, stress and strain")
        opening.set(xlabel="strain E₁₁ (%)", ylabel="σ₁₁ − elastic curve (kPa)", title="The loops, enlarged")
        loops.legend()

        grid = bottom.subplots(4, 2)
        frames = [(ratio, step, *runs[ratio, "secant"].frames[step]) for ratio in ratios for step in kept]
        for (heat, phase), (ratio, step, view, change, cells) in zip(grid, frames, strict=True):
            painted = view.paint(heat, change, nodal=True, cmap="inferno")
            bottom.colorbar(painted, ax=heat, label="K", aspect=5, shrink=0.9)
            phases = view.paint(phase, cells["phase"], cmap="PuOr", vmin=0, vmax=1)
            for axes, name in ((heat, "θ − θ₀"), (phase, "phase")):
                axes.set_title(f"{name} at step {step}, ν/μ = {ratio:g}")
                axes.set_axis_off()
        bottom.colorbar(phases, ax=grid[:, 1], label="phase indicator", shrink=0.9)

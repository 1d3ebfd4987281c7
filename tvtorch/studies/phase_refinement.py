"""The shape-memory beam at its first peak load on finer and finer meshes, with and without H."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import tvtorch as tv
from tvtorch.fem.arrays import Array
from tvtorch.plots.body import View
from tvtorch.plots.style import drawing

# With the shear modulus 2e6 this is a length of 0.01, a tenth of the beam's height.
COEFFICIENT = 200.0


@dataclass(frozen=True)
class Beam:
    title: str
    mesh: tv.Mesh
    u: Array
    phase: Array
    deflection: float

    @property
    def interfaces(self) -> int:
        """How often the phase changes along the row of cells just above the beam's axis."""
        rows = self.phase.reshape(-1, len(self.mesh.sides["left"].facets)).T
        return int((np.diff(rows[len(rows) // 2] > 0.5)).sum())

    def __str__(self) -> str:
        return f"deflection {self.deflection:.5f}, phase boundaries: {self.interfaces}"


def bend(cells: int, regularised: bool, cold: bool) -> Beam:
    """A `cold` beam is at a tenth of its transition temperature, so its two wells are deep."""
    overrides = [f"mesh.cells=[{cells}, {cells // 10}]", "time.end=20"]
    overrides += [f"material.coupling.transition_temperature={2930 if cold else 1}"]
    if regularised:
        overrides += [f'material.second_gradient={{ model = "power", coefficient = {COEFFICIENT} }}']
    case = tv.read_case("shape-memory", overrides)
    simulation = tv.Simulation(case.problem, case.time, case.solver)
    *_, row = simulation
    title = (
        f"{'Cold' if cold else 'Warm'} beam, {cells}×{cells // 10}, {'with' if regularised else 'without'} H"
    )
    fields = simulation.displacement.numpy(), simulation.cell_fields()["phase"].numpy()
    return Beam(title, case.problem.mesh, *fields, -row["middle.uy"].item())


def draw(path: Path, beams: Sequence[Beam]) -> None:
    with drawing(path, 9, 1.15 * len(beams) / 2 + 0.2) as figure:
        grid = figure.subplots(len(beams) // 2, 2, squeeze=False)
        for axes, beam in zip(grid.flat, beams, strict=True):
            painted = View(beam.mesh, beam.mesh.points + beam.u).paint(
                axes, beam.phase, cmap="PuOr", vmin=0, vmax=1
            )
            axes.set_title(beam.title)
            axes.set_axis_off()
        figure.colorbar(painted, ax=grid, label="phase indicator")

"""One period, solved in full, and what is read from it."""

import math

import torch
from torch import Tensor

from tvtorch.problem.settings import Cycles
from tvtorch.scheme.march import March, Watcher
from tvtorch.scheme.progress import Progress
from tvtorch.scheme.readings.stress import cell_fields
from tvtorch.scheme.steps.loading import Loads
from tvtorch.scheme.steps.stepper import Solved

_OF_THE_PART = ("dissipation_per_cycle", "dynamic_stiffness", "loss_angle")


def column_names(march: March) -> list[str]:
    """What `Period.summary` gives."""
    moving = [name for name in march.outputs.nodal_names if name.endswith((".ux", ".uy", ".uz"))]
    return [*_OF_THE_PART, *(f"{name}_{kind}" for kind in ("mean", "amplitude") for name in moving)]


class Period:
    """From `start` to `end`. `loads`, `reactions` (N·d,) and `heat_flows` (N,) are those of its last step."""

    def __init__(self, march: March, cycles: Cycles, start: Progress, watch: Watcher) -> None:
        self._march, self.start, self.length = march, start, cycles.period
        self._cell_heat = start.u.new_zeros(len(march.body.mesh.cells))
        first, moves, forces = round(start.time / cycles.period), [], []

        def record(before: Progress, after: Progress, step: Solved, loads: Loads) -> None:
            watch(before, after, step, loads)
            self.loads, tau = loads, step.thermal.tau
            self.reactions = step.mechanical.evaluate(step.x)[1] * ~march.loading.displacements.free
            self.heat_flows = step.thermal.evaluate(step.theta)[1] * ~march.loading.temperatures.free / tau
            self._cell_heat += (
                tau * cell_fields(march.body, before.state, after.state, tau)["dissipation_rate"]
            )

        self.end = start
        for k in range(1, cycles.steps + 1):
            self.end = march.cover(self.end, (first + k / cycles.steps) * cycles.period, record)
            moves.append(self.end.u.flatten())
            forces.append(self.reactions + self.loads.force.flatten())
        self.moves, self.forces = torch.stack(moves), torch.stack(forces)  # (steps, N·d)

    @property
    def dissipated(self) -> Tensor:
        return self.end.readings[0] - self.start.readings[0]

    def dissipation_rate(self) -> Tensor:
        """The mean (E,) over the period and over each cell, in W/m³."""
        return self._cell_heat / self.length

    def summary(self, shift: Tensor) -> tuple[Tensor, Tensor]:
        """The values of the columns, and the loop (steps, 2). `shift` (N, d) corrects the displacements."""
        outputs, theta, moves = self._march.outputs, self.end.theta, self.moves + shift.flatten()
        moving = [k for k, name in enumerate(outputs.nodal_names) if name.endswith((".ux", ".uy", ".uz"))]
        probes = torch.stack([outputs.read_nodal(u.view_as(shift), theta)[moving] for u in moves])
        loop = hysteresis_loop(moves, self.forces)
        displacement, force = _first_harmonic(loop)
        stiffness = force / displacement if displacement.abs() > 0 else 0 * force
        part = torch.stack([self.dissipated, stiffness.abs(), stiffness.angle().rad2deg()])
        return torch.cat([part, probes.mean(0), (probes.amax(0) - probes.amin(0)) / 2]), loop


def hysteresis_loop(moves: Tensor, forces: Tensor) -> Tensor:
    """One displacement and one force (steps, 2) for all the `moves` and external `forces` (steps, n).

    Each of the n counts by the work that its oscillation does. So a side that is moved rigidly gives its own
    displacement and its total reaction, and a loaded one its total load and a mean displacement.
    """
    u, f = _first_harmonic(moves), _first_harmonic(forces)
    work = u.abs() * f.abs()
    if not work.sum() > 0:
        return moves.new_zeros(len(moves), 2)
    # The shape of the drive: its part that is in phase with the leading point, scaled to about 1.
    leading = u[work.argmax()]
    shape = (u * leading.conj()).real
    weights = f.abs() * shape
    shape = shape * (weights.abs().sum() / weights.dot(shape))
    return torch.stack([moves @ weights / weights.dot(shape), forces @ shape], 1)


def _first_harmonic(values: Tensor) -> Tensor:
    angles = torch.arange(len(values), dtype=values.dtype, device=values.device) * (2 * math.pi / len(values))
    return torch.complex(angles.cos() @ values, -angles.sin() @ values) * (2 / len(values))

"""What an oscillation does to the slow state, as loads of a step that knows nothing of it.

One step of the scheme across a whole period would miss the oscillation. A `Forcing` is what that step needs
in addition, to end exactly where the solved period did. The same forcing then serves for far longer steps,
in which conduction, creep and relaxation are implicit, however stiff they are.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from tvtorch.scheme.cycles.offsets import find_offset, shifted
from tvtorch.scheme.cycles.period import Period
from tvtorch.scheme.march import March
from tvtorch.scheme.progress import as_tensors
from tvtorch.scheme.readings.outputs import TOTALS
from tvtorch.scheme.steps.body import State, name_branches, named_branches
from tvtorch.scheme.steps.loaded import LoadedStep
from tvtorch.scheme.steps.stepper import Solved
from tvtorch.scheme.steps.thermal import ThermalStep


class Forcing(NamedTuple):
    """For the period that ends at `time` with the temperature `theta` (N,): a nodal `force` (N, d) in N, a
    heat `supply` (N,) in W, and the `offsets` of the branches.

    The `TOTALS` gain a `power` in W, and the other readings an `excess`.
    """

    time: float
    theta: Tensor
    force: Tensor
    supply: Tensor
    power: Tensor
    excess: Tensor
    offsets: Sequence[Tensor]

    def to_tensors(self) -> dict[str, Tensor]:
        fields = {name: getattr(self, name) for name in self._fields[1:-1]}
        return fields | as_tensors(time=self.time) | name_branches("offsets", self.offsets)

    @classmethod
    def from_tensors(cls, saved: Mapping[str, Tensor], like: Sequence[Tensor]) -> "Forcing":
        fields = (saved[name] for name in cls._fields[1:-1])
        return cls._make([saved["time"].item(), *fields, named_branches("offsets", saved, like)])


def measure_forcing(march: March, period: Period) -> Forcing:
    body, start, end, length = march.body, period.start.state, period.end.state, period.length
    offsets = [
        find_offset(
            relaxation,
            (start.deformations[k].C, end.deformations[k].C),
            (start.branches[k], end.branches[k]),
            start.temperatures[k],
            length,
        )
        if (relaxation := block.material.relaxation)
        else start.branches[k]
        for k, block in enumerate(body.blocks)
    ]
    before, x, loads = with_offsets(march, start, offsets), end.u.flatten(), period.loads
    mechanical = LoadedStep(body, before, length, march.loading, loads, march.stepper.penalties)
    thermal = ThermalStep(body, before, length, end.u, mechanical.deformations(x), loads.heating)
    # Less the period's own last reactions, so that those of the long steps are like them.
    force = mechanical.evaluate(x)[1] - period.reactions
    supply = thermal.evaluate(end.theta)[1] / length - period.heat_flows

    free, thawed, n = march.loading.displacements.free, march.loading.temperatures.free, len(TOTALS)
    read = march.outputs.read(Solved(mechanical, thermal, x, end.theta, thawed))
    work, heat = (force * free).dot(x - start.u.flatten()), length * (supply * thawed).sum()
    totals = read[:n] + torch.stack([0 * work, work, heat])
    power = ((period.end.readings - period.start.readings)[:n] - totals) / length
    excess = period.end.readings - read
    excess[: march.outputs.names.index("mechanical_energy")] = 0
    return Forcing(period.end.time, end.theta, force.view_as(end.u), supply, power, excess, offsets)


def with_offsets(march: March, state: State, offsets: Sequence[Tensor]) -> State:
    if not any(offset.numel() for offset in offsets):
        return state
    branches = list(map(shifted, state.branches, offsets))
    return march.body.state(state.u, state.theta, branches)

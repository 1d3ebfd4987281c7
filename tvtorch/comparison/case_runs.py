"""Trying materials in a finite-element case, and measuring how far apart their fields are."""

from dataclasses import dataclass

import torch
from torch import Tensor

from tvtorch.files.inputs.case import Case
from tvtorch.learning.assessment.scores import Score, score_of
from tvtorch.materials.material import Material
from tvtorch.scheme.simulation import Simulation


@dataclass(frozen=True)
class CaseRun:
    """A run at all its steps: `time` (steps,), `displacement` (steps, N, d) and `heating` (steps, N) in K."""

    time: Tensor
    displacement: Tensor
    heating: Tensor

    def against(self, reference: "CaseRun") -> dict[str, Score]:
        """The errors over all nodes and steps, as shares of the reference's greatest value."""
        pairs = {
            "displacement": (self.displacement, reference.displacement),
            "temperature": (self.heating[..., None], reference.heating[..., None]),
        }
        return {
            name: score_of(((ours - theirs).norm(dim=-1) / size).T.flatten().numpy())
            for name, (ours, theirs) in pairs.items()
            if (size := theirs.norm(dim=-1).max())
        }


@torch.no_grad()
def run_with(case: Case, material: Material, device: torch.device) -> CaseRun:
    """Run `case` with `material` in all its cells. The result is on the CPU."""
    simulation = Simulation(case.problem.made_of(material), case.time, case.solver, device=device)
    steps = [(row["time"], simulation.displacement, simulation.temperature) for row in simulation]
    time, displacement, temperature = (torch.stack(field).cpu() for field in zip(*steps, strict=True))
    return CaseRun(time, displacement, temperature - temperature[0])

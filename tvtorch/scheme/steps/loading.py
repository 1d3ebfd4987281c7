"""A problem's conditions as nodal tensors, step by step."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from tvtorch.fem.quadrature import Facets, Quadrature
from tvtorch.problem import conditions
from tvtorch.problem.problem import Applied, Problem
from tvtorch.scheme.steps.body import Body
from tvtorch.scheme.steps.thermal import Heating


class Held:
    """The prescribed part of a field with `width` components, flattened to (N·width,)."""

    def __init__(self, problem: Problem, group: Sequence[Applied], points: Tensor, width: int) -> None:
        self.labels = list(dict.fromkeys(applied.label for applied in group))
        self._entries = []
        members = np.zeros((len(self.labels), len(points), width), bool)
        for applied in group:
            nodes = torch.as_tensor(problem.nodes(applied), device=points.device)
            for component, value in applied.values.items():
                # Where conditions overlap they agree, and only the first is asked.
                fresh = ~members[:, problem.nodes(applied), component].any(0)
                own = nodes[torch.as_tensor(fresh, device=points.device)]
                self._entries.append((own * width + component, points[own], value))
                members[self.labels.index(applied.label), problem.nodes(applied), component] = True
        owners = members.sum(0)
        self.free = torch.as_tensor(owners.ravel() == 0, device=points.device)
        label, node, axis = np.nonzero(members)
        self._unknowns = torch.as_tensor(node * width + axis, device=points.device)
        self._sums = torch.as_tensor(label * width + axis, device=points.device)
        self._shares = points.new_tensor(1 / owners[node, axis])
        self._width = width

    def at(self, time: float) -> Tensor:
        """The prescribed values, and zero elsewhere."""
        values = self._shares.new_zeros(len(self.free))
        for unknowns, points, value in self._entries:
            values[unknowns] = value.at(points, time)
        return values

    def totals(self, reactions: Tensor) -> Tensor:
        """The sums (labels·width,) over each side. Sides that hold the same unknown share it equally."""
        sums = reactions.new_zeros(len(self.labels) * self._width)
        return sums.index_add(0, self._sums, reactions[self._unknowns] * self._shares)


class Load:
    """Densities on facets and in cells, integrated to the nodes as (N, width)."""

    def __init__(self, body: Body, group: Sequence[Applied], width: int) -> None:
        self._steady = body.points.new_zeros(len(body.points), width)
        self._varying = []
        for applied in group:
            domains: list[Quadrature] = [block.cells for block in body.blocks]
            for domain in [Facets(body.points, applied.side.facets)] if applied.side else domains:
                for component, value in applied.values.items():
                    if value.steady:
                        _integrate(self._steady, component, domain, value.at(domain.positions(), 0.0))
                    else:
                        self._varying.append((component, domain, value))

    def mean(self, start: float, end: float) -> Tensor:
        total = self._steady.clone()
        for component, domain, value in self._varying:
            _integrate(total, component, domain, value.mean(domain.positions(), start, end))
        return total


def _integrate(total: Tensor, component: int, domain: Quadrature, density: Tensor) -> None:
    domain.add(total[:, component], domain.against_values(density * domain.weights))


class Loads(NamedTuple):
    """One step's prescribed `u` (N·d,) and `theta` (N,), its mean `force` (N, d), and its heating."""

    u: Tensor
    theta: Tensor
    force: Tensor
    heating: Heating


class Loading:
    def __init__(self, problem: Problem, body: Body) -> None:
        applied, d = problem.applied, problem.mesh.dimension
        self.displacements = Held(problem, applied[conditions.Displacement], body.points, d)
        self.temperatures = Held(problem, applied[conditions.Temperature], body.points, 1)
        self._force = Load(body, applied[conditions.Traction] + applied[conditions.BodyForce], d)
        self._supply = Load(body, applied[conditions.HeatFlux] + applied[conditions.HeatSource], 1)
        self._transfers = [
            (Facets(body.points, transfer.side.facets).positions(), transfer.values)
            for transfer in applied[conditions.HeatTransfer]
            if transfer.side
        ]

    def over(self, start: float, end: float) -> Loads:
        supply = self._supply.mean(start, end)[:, 0]
        kappa, ambient = (
            torch.cat([values[k].mean(points, start, end) for points, values in self._transfers], 1)
            if self._transfers
            else supply.new_zeros(0)
            for k in (0, 1)
        )
        prescribed = self.displacements.at(end), self.temperatures.at(end)
        return Loads(*prescribed, self._force.mean(start, end), Heating(supply, kappa, ambient))

"""A problem's conditions as nodal tensors, step by step."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from tvtorch.fem.algebra import joined
from tvtorch.fem.quadrature import Quadrature
from tvtorch.problem import conditions
from tvtorch.problem.problem import Applied, Problem
from tvtorch.scheme.steps.body import Body
from tvtorch.scheme.steps.contact import ContactSurface
from tvtorch.scheme.steps.pressure import PressedFacets
from tvtorch.scheme.steps.sliding import LoosePieces
from tvtorch.scheme.steps.thermal import Heating


class Held:
    """The prescribed part of a field with `width` components, flattened to (N·width,)."""

    def __init__(self, problem: Problem, group: Sequence[Applied], points: Tensor, width: int) -> None:
        self.labels = list(dict.fromkeys(applied.label for applied in group if applied.label))
        self._entries = []
        # The last row is for conditions without a label, whose reactions are not reported.
        rows, members = [*self.labels, ""], np.zeros((len(self.labels) + 1, len(points), width), bool)
        for applied in group:
            nodes = torch.as_tensor(problem.nodes(applied), device=points.device)
            for component, value in applied.values.items():
                # Where conditions overlap they agree, and only the first is asked.
                fresh = ~members[:, problem.nodes(applied), component].any(0)
                own = nodes[torch.as_tensor(fresh, device=points.device)]
                self._entries.append((own * width + component, points[own], value))
                members[rows.index(applied.label), problem.nodes(applied), component] = True
        self.free = torch.as_tensor(~members.any(0).ravel(), device=points.device)
        owners, (label, node, axis) = members[:-1].sum(0), np.nonzero(members[:-1])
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
            for domain in [body.facets(g.kind, g.nodes) for g in applied.groups] if applied.side else domains:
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
    """One step's prescribed `u` (N·d,) and `theta` (N,), its mean `force` (N, d), and its heating.

    `pressures` are at the Gauss points of the pressed facets, end to end. `shifts` (k, d) move the obstacles.
    """

    u: Tensor
    theta: Tensor
    force: Tensor
    heating: Heating
    pressures: Tensor
    shifts: Tensor

    def tensors(self) -> tuple[Tensor, ...]:
        return self.u, self.theta, self.force, self.pressures, self.shifts, *self.heating

    @classmethod
    def of(cls, tensors: Sequence[Tensor]) -> "Loads":
        """The inverse of `tensors`."""
        u, theta, force, pressures, shifts, *heating = tensors
        return cls(u, theta, force, Heating(*heating), pressures, shifts)


class Loading:
    def __init__(self, problem: Problem, body: Body) -> None:
        applied, d = problem.applied, problem.mesh.dimension
        self.displacements = Held(problem, applied[conditions.Displacement], body.points, d)
        self.temperatures = Held(problem, applied[conditions.Temperature], body.points, 1)
        self._force = Load(body, applied[conditions.Traction] + applied[conditions.BodyForce], d)
        self._supply = Load(body, applied[conditions.HeatFlux] + applied[conditions.HeatSource], 1)
        transfers = [(group, a.values) for a in applied[conditions.HeatTransfer] for group in a.groups]
        self._transfers = [
            [
                (body.facets(g.kind, g.nodes).positions(), values)
                for g, values in transfers
                if g.kind is facets.kind
            ]
            for facets, _ in body.exposed
        ]
        pressures = [(group, a.values[0]) for a in applied[conditions.Pressure] for group in a.groups]
        self.pressed = [PressedFacets(body, group) for group, _ in pressures]
        self._pressures = [
            (p.facets.positions(), value) for p, (_, value) in zip(self.pressed, pressures, strict=True)
        ]
        self._obstacles, self._origin = applied[conditions.Contact], body.points.new_zeros(1, d)
        self.contacts = [
            ContactSurface(body, a.side, a.obstacle) for a in self._obstacles if a.side and a.obstacle
        ]
        self.loose = LoosePieces(body, problem.loose, self.displacements.free) if problem.loose else None

    def over(self, start: float, end: float) -> Loads:
        supply = self._supply.mean(start, end)[:, 0]
        kappa, ambient = (
            joined(
                [torch.cat([v[k].mean(x, start, end) for x, v in of_kind], 1) for of_kind in self._transfers],
                supply,
            )
            for k in (0, 1)
        )
        pressures = joined([value.mean(points, start, end) for points, value in self._pressures], supply)
        prescribed, heating = (
            (self.displacements.at(end), self.temperatures.at(end)),
            Heating(supply, kappa, ambient, supply.new_zeros(0)),
        )
        return Loads(*prescribed, self._force.mean(start, end), heating, pressures, self.shifts(end))

    def shifts(self, time: float) -> Tensor:
        """How far each obstacle has moved, (k, d). Like the body, it starts from rest."""
        shifts = self._origin.new_zeros(len(self._obstacles), self._origin.shape[1])
        for number, applied in enumerate(self._obstacles if time else ()):
            for axis, value in applied.values.items():
                shifts[number, axis] = value.at(self._origin, time)[0]
        return shifts

"""A problem's mesh and materials on a device, in blocks that bound the memory of each operation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from tvtorch.errors import InputError
from tvtorch.fem.arrays import Indices
from tvtorch.fem.curvature import Curvature, Patches
from tvtorch.fem.pattern import Pattern
from tvtorch.fem.quadrature import Cells, Facets
from tvtorch.fem.reference import CellKind
from tvtorch.fem.scatter import Scatter
from tvtorch.materials.branches import at_rest
from tvtorch.materials.fields import OfPoints
from tvtorch.materials.material import Material
from tvtorch.materials.parts import SecondGradient
from tvtorch.problem.conditions import HeatTransfer
from tvtorch.problem.problem import Problem
from tvtorch.problem.settings import Solver, Time
from tvtorch.scheme.steps.deformation import Deformation

# Gauss points in a block: enough to hide the cost of a call, and on a CPU few enough to stay in cache.
_BLOCK_POINTS = {"cpu": 2**16, "cuda": 2**21}


@dataclass(frozen=True)
class CellSite:
    """Where a block's material is evaluated: in its `cells` (E,), out of `count` in the mesh."""

    quadrature: Cells
    points: Tensor
    cells: Tensor
    count: int

    @property
    def device(self) -> torch.device:
        return self.points.device

    def at_gauss_points(self, function: OfPoints) -> Tensor:
        return function(self.quadrature.positions())

    def through_nodes(self, function: OfPoints) -> Tensor:
        return self.quadrature.interpolated(function)


@dataclass(frozen=True)
class Block:
    """Cells of one kind and material, with their `numbers` in the mesh and slots in the two matrices."""

    cells: Cells
    source: Material
    site: CellSite
    numbers: Indices
    mechanical_slots: Scatter
    thermal_slots: Scatter

    @property
    def material(self) -> Material:
        """The `source` as these cells see it now."""
        return self.source.localised(self.site)


@dataclass(frozen=True)
class State:
    """The displacement `u` (N, d) in m and temperature `theta` (N,) in K, and for each block the same at its
    Gauss points (Q, E), with W_in in J/m³ and the B (m, n, Q, E) of its `branches`, which may be empty.
    """

    u: Tensor
    theta: Tensor
    deformations: list[Deformation]
    temperatures: list[Tensor]
    internal_energies: list[Tensor]
    branches: Sequence[Tensor]


def name_branches(name: str, branches: Sequence[Tensor]) -> dict[str, Tensor]:
    """The branches of a state, as entries of a checkpoint."""
    return {f"{name}.{number}": B.detach() for number, B in enumerate(branches) if B.numel()}


def named_branches(name: str, saved: Mapping[str, Tensor], like: Sequence[Tensor]) -> list[Tensor]:
    """The inverse of `name_branches`, in the shapes of `like`: another device may have other blocks."""
    numbers = sorted(int(key.rpartition(".")[2]) for key in saved if key.startswith(f"{name}."))
    by_cell = [like[0].new_zeros(0), *(saved[f"{name}.{k}"].movedim(-1, 0).flatten() for k in numbers)]
    pieces = torch.cat(by_cell).split([B.numel() for B in like])
    return [
        p.view_as(B.movedim(-1, 0)).movedim(0, -1).contiguous() for p, B in zip(pieces, like, strict=True)
    ]


class Body:
    """All that stays the same from step to step."""

    def __init__(self, problem: Problem, time: Time, solver: Solver, device: torch.device) -> None:
        self.mesh = mesh = problem.mesh
        self.linearized, self.secant = time.scheme == "linearized", time.adiabatic == "secant"
        self.mean_dilatation = solver.element == "locking-free"
        self.points = torch.as_tensor(mesh.points, device=device)
        self.materials = nn.ModuleList(material for material, _ in problem.materials)

        patches = self._patches(problem)
        self.thermal_pattern = self.mechanical_pattern = Pattern(
            len(mesh.points), [g.nodes for g in mesh.groups], device
        )
        if patches:
            wider = [*(group.nodes for group in mesh.groups), *(group.connectivity for group, _ in patches)]
            self.mechanical_pattern = Pattern(len(mesh.points), wider, device)
        self._patched = [
            (group, m, self.mechanical_pattern.slots(group.connectivity)) for group, m in patches
        ]

        self.blocks = [
            self._block(material, group.kind, numbers)
            for material, cells in problem.materials
            for group in mesh.groups
            for numbers in _split(
                np.intersect1d(cells, group.numbers, assume_unique=True), group.kind, device
            )
        ]
        exposed: dict[CellKind, list[Indices]] = {}
        for applied in problem.applied[HeatTransfer]:
            for group in applied.groups:
                exposed.setdefault(group.kind, []).append(group.nodes)
        self.exposed = [
            (self.facets(kind, np.concatenate(nodes)), self.thermal_pattern.slots(np.concatenate(nodes)))
            for kind, nodes in exposed.items()
        ]
        self.cell_size = self._cell_size()

    @property
    def patches(self) -> list[tuple[Patches, SecondGradient, Scatter]]:
        """The groups of cells that have a second gradient, with their slots in the mechanical matrix."""
        blocks = {block.source: block for block in self.blocks} if self._patched else {}
        return [
            (group, H, slots)
            for group, m, slots in self._patched
            if (H := blocks[m].material.second_gradient)
        ]

    def facets(self, kind: CellKind, nodes: Indices) -> Facets:
        return Facets(self.points, kind, nodes, self.mesh.axisymmetric)

    def deform(self, u: Tensor) -> list[Deformation]:
        return [Deformation(block.cells, u, self.mean_dilatation) for block in self.blocks]

    def state(
        self,
        u: Tensor,
        theta: Tensor,
        branches: Sequence[Tensor] | None = None,
        deformations: list[Deformation] | None = None,
    ) -> State:
        """Without `branches`, they are as in a body that has never been deformed."""
        deformations = deformations or self.deform(u)
        if branches is None:
            branches = [
                at_rest(part, deformation.C) if (part := block.material.relaxation) else u.new_zeros(0)
                for block, deformation in zip(self.blocks, deformations, strict=True)
            ]
        temperatures = [block.cells.values(theta) for block in self.blocks]
        energies = [
            block.material.internal_energy(deformation.C, temperature.abs())
            for block, deformation, temperature in zip(self.blocks, deformations, temperatures, strict=True)
        ]
        return State(u, theta, deformations, temperatures, energies, branches)

    def _patches(self, problem: Problem) -> list[tuple[Patches, Material]]:
        regions = [(m, cells) for m, cells in problem.materials if m.second_gradient]
        if not regions:
            return []
        if self.mesh.axisymmetric:
            raise InputError(
                "material.second_gradient: it does not work in axisymmetry; remove it, or mesh in 3D"
            )
        curvature = Curvature(self.mesh)
        return [(group, m) for m, cells in regions for group in curvature.patches(cells, self.points.device)]

    def _block(self, material: Material, kind: CellKind, numbers: Indices) -> Block:
        connectivity = self.mesh.cells[numbers, : len(kind.nodes)]
        slots = self.thermal_pattern.slots(connectivity)
        wider = self.mechanical_pattern.slots(connectivity) if self._patched else slots
        cells = Cells(self.points, kind, connectivity, self.mesh.axisymmetric)
        site = CellSite(
            cells, self.points, torch.as_tensor(numbers, device=self.points.device), len(self.mesh.cells)
        )
        return Block(cells, material, site, numbers, wider, slots)

    def _cell_size(self) -> Tensor:
        """The width (N,) of the cells at each node, in their thinnest direction."""
        total, count = self.points.new_zeros(2, len(self.points))
        for block in self.blocks:
            corners = self.points.new_ones(block.cells.connectivity.shape[::-1])
            block.cells.add(total, corners * block.cells.thickness)
            block.cells.add(count, corners)
        return total / count


def _split(cells: Indices, kind: CellKind, device: torch.device) -> list[Indices]:
    size = _BLOCK_POINTS[device.type] // len(kind.gauss_weights)
    return np.array_split(cells, -(-len(cells) // size)) if len(cells) else []

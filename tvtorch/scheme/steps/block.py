"""Cells of one kind and one material, which are worked on together."""

from dataclasses import dataclass

import torch
from torch import Tensor

from tvtorch.fem.arrays import Indices
from tvtorch.fem.mesh import Mesh
from tvtorch.fem.quadrature import Cells
from tvtorch.fem.reference import CellKind
from tvtorch.kernels.arguments import Deferred
from tvtorch.kernels.layout import Argument, Layout
from tvtorch.kernels.modules import ModuleArgument
from tvtorch.materials.fields import OfPoints
from tvtorch.materials.material import Material
from tvtorch.materials.parts import Part
from tvtorch.scheme.steps.deformation import Deformation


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


class Block:
    """The cells with these `numbers` in the mesh. Kernels take them as `geometry`."""

    def __init__(
        self, mesh: Mesh, points: Tensor, source: Material, kind: CellKind, numbers: Indices, mean_J: bool
    ) -> None:
        self.source, self.numbers, self._mesh, self._mean_J = source, numbers, mesh, mean_J
        self.cells = Cells(points, kind, mesh.cells[numbers, : len(kind.nodes)], mesh.axisymmetric)
        self.site = CellSite(
            self.cells, points, torch.as_tensor(numbers, device=points.device), len(mesh.cells)
        )
        self.geometry = self.cells.as_argument()
        # Where a new kernel is tried, nodes are moved by up to this.
        self._jitter = self.cells.thickness.min().item() / 50

    @property
    def material(self) -> Material:
        """The `source` as these cells see it now."""
        return self.source.localised(self.site)

    def material_argument(self) -> ModuleArgument:
        """The same for kernels."""
        view = self.material
        parts = () if view is self.source else self.source.named_modules()
        names = [
            f"{path}.{name}" for path, part in parts if isinstance(part, Part) for name in part.varying()
        ]
        return ModuleArgument(view, [view.get_buffer(name) for name in names])

    def part(self, cells: Indices) -> "Block":
        """A block of some of these `cells`."""
        points, numbers = self.site.points, self.numbers[cells]
        return Block(self._mesh, points, self.source, self.cells.kind, numbers, self._mean_J)

    def deformation(self, u: Tensor) -> Deferred[Deformation]:
        return Deferred(Deformation, self.geometry, Argument(u, Layout.NODES, self._jitter), self._mean_J)

    def temperature(self, theta: Tensor) -> Deferred[Tensor]:
        """A nodal `theta` at the Gauss points."""
        return Deferred(Cells.values, self.geometry, Argument(theta, Layout.NODES, 1.0))

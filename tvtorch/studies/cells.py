"""Each kind of cell by itself: the patch test, and the order at which it converges."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

import tvtorch as tv
from tvtorch.fem.cutting import cut
from tvtorch.fem.reference import KINDS
from tvtorch.studies import manufactured
from tvtorch.studies.findings import Convergence, Exactness

NAMES = [name for name, kind in KINDS.items() if kind.dimension > 1]
_GRADIENT = np.array([[0.2, 0.3, -0.1], [-0.15, -0.1, 0.05], [0.1, 0.2, 0.15]])


def unit_body(name: str, cells: int) -> tv.Mesh:
    d = KINDS[name].dimension
    return cut((tv.rectangle if d == 2 else tv.box)([1.0] * d, [cells] * d), name)


def patch_error(mesh: tv.Mesh, element: str = "standard") -> float:
    """How far the inner nodes miss a finite uniform strain and a linear temperature that the outline has."""
    d = mesh.dimension
    gradient = torch.from_numpy(_GRADIENT[:d, :d])

    def theta(x: Tensor, _: float = 0) -> Tensor:
        return 300 + x @ gradient[0] / mesh.extent

    held = [lambda x, _, row=row: x @ row for row in gradient]
    material = tv.Material(tv.NeoHookean(1, 2), tv.HeatCapacity(1), conductivity=tv.ConstantConductivity(1))
    outlined = tv.Mesh(mesh.points, mesh.groups, {"outline": mesh.boundary}, order=mesh.order, check=False)
    conditions = [tv.Displacement("outline", *held), tv.Temperature("outline", theta)]
    # Steps this long reach the steady state, and the second conducts heat through the deformed body.
    time, solver = tv.Time(2e15, 1e15), tv.Solver(element=element, tolerance=1e-12)
    result = tv.solve(tv.Problem(outlined, material, 300, conditions), time, solver)
    x = torch.from_numpy(mesh.points)
    misses = (result.displacement - x @ gradient.T) / mesh.extent, result.temperature - theta(x)
    return max(miss.abs().max().item() for miss in misses)


def patch_test(name: str) -> Exactness:
    """With the inner nodes moved at random, which curves the quadratic cells, and with both elements."""
    mesh = unit_body(name, 2)
    shift = np.random.default_rng(0).uniform(-0.1, 0.1, mesh.points.shape) / mesh.order**2
    shift[mesh.boundary] = 0
    distorted = tv.Mesh(mesh.points + shift, mesh.cells, order=mesh.order)
    error = max(patch_error(distorted, element) for element in ("standard", "locking-free"))
    return Exactness(f"Patch test, {name}", error, 1e-10)


def refined(name: str, cells: Sequence[int]) -> Convergence:
    """On the steady manufactured solution, so that the steps add no error once the coupling has settled."""
    solution = manufactured.Solution(5e9, curved=True, steady=True)
    u, theta = zip(*(manufactured.errors(solution, unit_body(name, n), 5) for n in cells), strict=True)
    return Convergence(
        f"Cells: {name}", "h", [1 / n for n in cells], {"u": u, "θ": theta}, KINDS[name].order + 1
    )

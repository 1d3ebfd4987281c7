"""Pressure on the deformed surface. In general it has no potential, and its tangent is not symmetric."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from tvtorch.autodiff import partials, variable
from tvtorch.fem.algebra import split_like
from tvtorch.fem.groups import Group
from tvtorch.fem.surface import MovingFacets
from tvtorch.scheme.steps.body import Body


class PressedFacets:
    """Facets of one kind under a pressure, with the `entries` of their matrices in the tangent."""

    def __init__(self, body: Body, group: Group) -> None:
        self.facets = MovingFacets(body.points, group.kind, group.nodes, body.mesh.axisymmetric)
        self.entries = body.mechanical_pattern.entries(group.nodes, body.mesh.dimension)

    def matrices(self, u: Tensor, pressure: Tensor) -> Tensor:
        """The derivative (d, d, A, A, E) of ∫ p n N_a da."""
        frame = variable(self.facets.frame(u).detach())
        with torch.enable_grad():
            forces = (pressure * self.facets.area_vectors(frame)).unbind()
        return self.facets.stiffness(
            torch.stack([partials(f, [frame], keep=True)[0].detach() for f in forces])
        )


class Pressures:
    """One step's `pressures` in Pa, at the Gauss points of all `surfaces`, end to end. x is u.flatten()."""

    def __init__(self, surfaces: Sequence[PressedFacets], pressures: Tensor, dimension: int) -> None:
        pieces = split_like(pressures, [surface.facets.weights for surface in surfaces])
        self._loaded, self._dimension = list(zip(surfaces, pieces, strict=True)), dimension
        self._evaluated: list[tuple[Tensor, Tensor]] = []

    def gradient(self, x: Tensor) -> Tensor:
        """Its part (N·d,) of the residual, which is minus its force on the nodes."""
        for known, residual in self._evaluated:
            if known is x:
                return residual
        u = x.view(-1, self._dimension)
        total = torch.zeros_like(u)
        for surface, pressure in self._loaded:
            facets = surface.facets
            facets.add(total, facets.against_values(pressure * facets.area_vectors(facets.frame(u))))
        # A line search asks for its start and its latest point in turn.
        self._evaluated = [*self._evaluated[-1:], (x, total.flatten())]
        return total.flatten()

    def add_stiffness(self, x: Tensor, values: Tensor) -> None:
        """Add the symmetric part of its tangent into the CSR `values`."""
        for surface, matrices in self._halves(x, 1):
            values.index_add_(0, surface.entries.flatten(), matrices.flatten())

    def skew(self, x: Tensor) -> Callable[[Tensor], Tensor]:
        """The rest of its tangent, as a product with vectors (N·d,). A uniform pressure has it at its rim."""
        halves = self._halves(x, -1)

        def times(vector: Tensor) -> Tensor:
            field = vector.view(-1, self._dimension)
            total = torch.zeros_like(field)
            for surface, matrices in halves:
                surface.facets.add(total, surface.facets.times(matrices, field))
            return total.flatten()

        return times

    def _halves(self, x: Tensor, sign: int) -> list[tuple[PressedFacets, Tensor]]:
        u = x.view(-1, self._dimension)
        whole = [(surface, surface.matrices(u, pressure)) for surface, pressure in self._loaded]
        return [(surface, (K + sign * K.permute(1, 0, 3, 2, 4)) / 2) for surface, K in whole]

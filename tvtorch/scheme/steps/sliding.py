"""Pieces that only obstacles hold. They can slide or turn at no cost, so they do that only under a load."""

from collections.abc import Sequence

import torch
from torch import Tensor

from tvtorch.fem.arrays import Indices
from tvtorch.fem.rigid import rigid_modes
from tvtorch.scheme.steps.body import Body
from tvtorch.scheme.steps.contact import ContactSurface

# Springs of this share of the stiffness keep the Hessian definite. They are in no force.
_SPRINGS = 1e-10
# A motion is free if it strains its supports this little, in squares, beside the one that strains them most.
_FREE = 1e-12
# A load along free motions below this share of all loads is round-off.
_BALANCED = 1e-8


class LoosePieces:
    """Each of the `pieces` is its node numbers. `free` (N·d,) marks the unknowns that are not prescribed."""

    def __init__(self, body: Body, pieces: Sequence[Indices], free: Tensor) -> None:
        self._body, self._free = body, free.view_as(body.points)
        self._pieces = [torch.as_tensor(nodes, device=free.device) for nodes in pieces]
        self._diagonals = [
            body.mechanical_pattern.entries(nodes[:, None], body.mesh.dimension).diagonal().flatten()
            for nodes in pieces
        ]

    def add_springs(self, values: Tensor) -> None:
        for diagonal in self._diagonals:
            values[diagonal] += _SPRINGS * values[diagonal].abs()

    def steady(
        self, change: Tensor, u: Tensor, load: Tensor, contacts: Sequence[tuple[ContactSurface, Tensor]]
    ) -> Tensor:
        """A `change` (N, d) of `u`, without the free motions on which the `load` (N, d) does no work.

        A solve leaves those to round-off. `contacts` has each obstacle, and `u` as seen from it.
        """
        for nodes in self._pieces:
            motions = self._free_motions(nodes, u, contacts)
            amounts, work = motions.T @ change.flatten(), motions.T @ load.flatten()
            along = torch.where(work.norm() > _BALANCED * load.norm(), work / work.norm(), 0)
            change = change - (motions @ (amounts - along * along.dot(amounts))).view_as(change)
        return change * self._free

    def _free_motions(
        self, nodes: Tensor, u: Tensor, contacts: Sequence[tuple[ContactSurface, Tensor]]
    ) -> Tensor:
        """Orthonormal rigid motions (N·d, k) of a piece that move no held node and close no contact."""
        own = rigid_modes((self._body.points + u)[nodes])
        own = torch.linalg.qr(own[:, 1:2] if self._body.mesh.axisymmetric else own).Q
        modes = u.new_zeros(*u.shape, own.shape[1])
        modes[nodes] = own.view(len(nodes), u.shape[1], -1)
        strains = [(modes * ~self._free[..., None]).flatten(0, 1)]
        strains += [surface.approaches(seen, modes) for surface, seen in contacts]
        sizes, mixes = torch.linalg.eigh(sum(strain.T @ strain for strain in strains))
        return modes.flatten(0, 1) @ (mixes * (sizes <= _FREE * sizes[-1].clamp_min(1 / len(nodes))))

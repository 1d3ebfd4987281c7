"""The kinematics at the Gauss points of a block of cells."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from torch import Tensor

from tvtorch.fem.algebra import cofactor, determinant, gram
from tvtorch.fem.quadrature import Cells
from tvtorch.materials.strain import PAIRS, PLANE, Strain

PLANE_AND_NORMAL = (*PLANE, (2, 2))


def rescaled(C: Strain, ratio: Tensor) -> Strain:
    """The strain of the same shape, with a volume `ratio` times as large."""
    factor = ratio if C.pairs == PAIRS[2] else (ratio.log() * (2 / 3)).exp()
    return Strain([factor * component for component in C.components], C.pairs)


class Gradient(NamedTuple):
    """A deformation gradient, or a change of one: `F` (d, d, Q, E), and in axisymmetry F₃₃, `hoop` (Q, E)."""

    F: Tensor
    hoop: Tensor | None

    def squared(self) -> list[Tensor]:
        """The stored components of FᵀF."""
        in_plane = gram(self.F, PAIRS[len(self.F)])
        return in_plane if self.hoop is None else [*in_plane, self.hoop * self.hoop]


class Deformation:
    """`F` (d, d, Q, E), `hoop` and `J` (Q, E) for the displacement `u` (N, d). `gram` is FᵀF.

    With `mean_dilatation`, the material sees `mean_J` in place of J: its mean (1, E) over each cell, or in
    cells with a linear dilatation its best linear fit (Q, E).
    """

    def __init__(self, cells: Cells, u: Tensor, mean_dilatation: bool) -> None:
        self.F, self.hoop = cells.gradient(u), None
        self.F.diagonal().add_(1)
        self.pairs, self.J = PAIRS[len(self.F)], determinant(self.F)
        if cells.radius is not None:
            self.hoop = 1 + cells.values(u[:, 0]) / cells.radius
            # A ring that has crossed the axis is inside out, however its section is turned.
            self.pairs, self.J = PLANE_AND_NORMAL, self.J * self.hoop.clamp_min(0)
        self.gram = Gradient(self.F, self.hoop).squared()
        self.mean_J = cells.smoothed(self.J) if mean_dilatation else None

    @cached_property
    def C(self) -> Strain:
        """The strain that the material sees."""
        C = Strain(self.gram, self.pairs)
        return C if self.mean_J is None else rescaled(C, self.mean_J / self.J)

    def since(self, before: "Deformation") -> Gradient:
        """F − F′."""
        plane = self.hoop is None or before.hoop is None
        return Gradient(self.F - before.F, None if plane else self.hoop - before.hoop)  # type: ignore[operator]

    def predicted_volume(self, before: "Deformation") -> Tensor:
        """J as its linearisation at `before` predicts it, (Q, E)."""
        change, hoop = self.since(before)
        growth = (cofactor(before.F) * change).sum((0, 1))
        if hoop is None or before.hoop is None:
            return before.J + growth
        return before.J * (1 + hoop / before.hoop) + growth * before.hoop

    def material_F(self) -> Tensor:
        """A deformation gradient (3, 3, Q, E) with the strain `C`."""
        F, d = self.F, len(self.F)
        full = F.new_zeros(3, 3, *F.shape[2:])
        full[2, 2] = 1 if self.hoop is None else self.hoop
        full[:d, :d] = F
        if self.mean_J is not None:
            axes = 2 if self.pairs == PAIRS[2] else 3
            full[:axes] = full[:axes].clone() * (self.mean_J / self.J) ** (1 / axes)
        return full


def strain_change(C: Strain, before: Strain, dropped: Sequence[Tensor]) -> list[Tensor]:
    """ΔC = C − C′, less the components `dropped`, if there are any.

    The linearized scheme drops (F − F′)ᵀ(F − F′), which leaves F′ᵀ(F − F′) + (F − F′)ᵀF′.
    """
    change = [now - earlier for now, earlier in zip(C.components, before.components, strict=False)]
    return [c - g for c, g in zip(change, dropped, strict=True)] if dropped else change

"""The kinematics at the Gauss points of a block of cells."""

from collections.abc import Sequence
from functools import cached_property

from torch import Tensor

from tvtorch.fem.algebra import determinant, gram
from tvtorch.fem.quadrature import Cells
from tvtorch.materials.strain import PAIRS, Strain


def rescaled(C: Strain, ratio: Tensor) -> Strain:
    """The strain of the same shape, with a volume `ratio` times as large."""
    factor = ratio if C.pairs == PAIRS[2] else (ratio.log() * (2 / 3)).exp()
    return Strain([factor * component for component in C.components], C.pairs)


class Deformation:
    """`F` (d, d, Q, E) and `J` (Q, E) for the displacement `u` (N, d).

    With `mean_dilatation`, the material sees the mean J of each cell in place of its own.
    """

    def __init__(self, cells: Cells, u: Tensor, mean_dilatation: bool) -> None:
        self.F = cells.gradient(u)
        self.F.diagonal().add_(1)
        self.pairs = PAIRS[len(self.F)]
        self.J = determinant(self.F)
        self.gram = gram(self.F, self.pairs)
        self.mean_J = cells.mean(self.J) if mean_dilatation else None

    @cached_property
    def C(self) -> Strain:
        """The strain that the material sees."""
        C = Strain(self.gram, self.pairs)
        return C if self.mean_J is None else rescaled(C, self.mean_J / self.J)

    def material_F(self, cells: Tensor | slice) -> Tensor:
        """A deformation gradient with that strain, in some of the cells."""
        F = self.F[..., cells]
        return F if self.mean_J is None else F * (self.mean_J[cells] / self.J[:, cells]) ** (1 / len(F))


def strain_change(C: Strain, before: Strain, dropped: Sequence[Tensor]) -> list[Tensor]:
    """ΔC = C − C′, less the components `dropped`, if there are any.

    The linearized scheme drops (F − F′)ᵀ(F − F′), which leaves F′ᵀ(F − F′) + (F − F′)ᵀF′.
    """
    change = [now - earlier for now, earlier in zip(C.components, before.components, strict=False)]
    return [c - g for c, g in zip(change, dropped, strict=True)] if dropped else change

"""Analytic elastic energies."""

from typing import ClassVar

import torch
from torch import Tensor

from tvtorch.errors import InputError
from tvtorch.materials.parts import Elastic, Number
from tvtorch.materials.strain import Strain


def dilatation(C: Strain) -> Tensor:
    """J + 1/J − 2, which is about (J − 1)² and unbounded as J → 0."""
    # In this form small changes of volume do not cancel.
    change = C.J - 1.0
    return change * change / C.J


class NeoHookean(Elastic):
    """mu (J^(−2/3) |F|² − 3)^power + lam (J + 1/J − 2)^power, with moduli in Pa.

    With power 1 the shear modulus is 2 mu and the bulk modulus 2 lam. With power 2 there is no
    stiffness at F = I.
    """

    model = "neo-hookean"
    positive: ClassVar[tuple[str, ...]] = ("mu", "lam")

    def __init__(self, mu: Number, lam: Number, power: int = 1) -> None:
        super().__init__(mu=mu, lam=lam)
        if power not in (1, 2):
            raise InputError(f"power must be 1 or 2, but is {power}")
        self.power = power

    def forward(self, C: Strain) -> Tensor:
        shear, bulk = C.isochoric * C.trace - 3.0, dilatation(C)
        if self.power == 2:
            shear, bulk = shear * shear, bulk * bulk
        return self.mu * shear + self.lam * bulk


class TwoWell(NeoHookean):
    """The lower of two neo-Hookean energies whose wells are the shears ∓epsilon along x.

    That is min(Z_ε, Z_−ε), where Z_ε(F) is the neo-Hookean energy of F (I + ε e₁⊗e₂).
    """

    model = "two-well"
    positive = ("mu", "lam", "epsilon")

    def __init__(self, mu: Number, lam: Number, epsilon: Number, power: int = 1) -> None:
        super().__init__(mu, lam, power)
        self.declare(epsilon=epsilon)

    def forward(self, C: Strain) -> Tensor:
        return super().forward(C) - self.depth(C)

    def depth(self, C: Strain) -> Tensor:
        """Z_0 − min(Z_ε, Z_−ε): how far the wells lie below the neo-Hookean energy."""
        return C.shared(self, lambda: self._depth(C))

    def _depth(self, C: Strain) -> Tensor:
        # `abs` has slope 0 at a tie, which is the mean of the two wells' derivatives.
        if self.power == 1:
            lead = C[0, 1].abs() + (-0.5 * self.epsilon) * C[0, 0]
            return (2.0 * self.mu * self.epsilon) * C.isochoric * lead
        centre = C.isochoric * C.trace - 3
        shift, split = self.epsilon**2 * C.isochoric * C[0, 0], 2 * self.epsilon * C.isochoric * C[0, 1]
        return self.mu * (2 * (centre + shift) * split.abs() - split * split - shift * (2 * centre + shift))

    def phase(self, C: Strain) -> Tensor:
        """0 in the well F = G_−ε and 1 in the well F = G_ε, by squared distances in C."""
        identity = torch.eye(3, dtype=self.epsilon.dtype, device=self.epsilon.device)
        shear = self.epsilon * identity[0].outer(identity[1])
        below, above = (
            (C.matrix() - G.T @ G).square().sum((-2, -1)) for G in (identity - shear, identity + shear)
        )
        return below / (below + above)

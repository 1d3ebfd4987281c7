"""Analytic viscosities."""

from torch import Tensor

from tvtorch.materials.parts import Number, Viscosity
from tvtorch.materials.strain import Strain


class ConstantViscosity(Viscosity):
    """V[A, A] = nu |A|², with nu in Pa s."""

    model = "constant"
    positive = ("nu",)

    def __init__(self, nu: Number) -> None:
        super().__init__(nu=nu)

    def forward(self, C: Strain, theta: Tensor) -> Tensor:
        return self.nu

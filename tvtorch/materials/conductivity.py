"""Analytic heat conductivities."""

from torch import Tensor

from tvtorch.materials.parts import Conductivity, Number


class ConstantConductivity(Conductivity):
    """𝕂 = k I, with k in W/(m K)."""

    model = "constant"
    nonnegative = ("k",)

    def __init__(self, k: Number) -> None:
        super().__init__(k=k)

    def forward(self, theta: Tensor) -> Tensor:
        return self.k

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


class PowerLawConductivity(Conductivity):
    """𝕂 = k (θ / reference_temperature)^exponent I, with k in W/(m K)."""

    model = "power-law"
    positive = ("reference_temperature",)
    nonnegative = ("k",)
    conventions = ("reference_temperature",)

    def __init__(self, k: Number, exponent: Number, reference_temperature: Number) -> None:
        super().__init__(k=k, exponent=exponent, reference_temperature=reference_temperature)

    def forward(self, theta: Tensor) -> Tensor:
        # The floor keeps a negative power finite at 0 K.
        return self.k * (theta / self.reference_temperature).clamp_min(1e-6) ** self.exponent

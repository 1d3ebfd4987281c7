"""Analytic second-gradient energies."""

from torch import Tensor

from tvtorch.errors import InputError
from tvtorch.materials.parts import Number, SecondGradient

# Keeps the derivatives of a fractional power finite on affine maps, far below any real |∇²y|².
_TINY = 1e-100


class PowerSecondGradient(SecondGradient):
    """H = (coefficient / exponent) |∇²y|^exponent, with the coefficient in Pa m^exponent."""

    model = "power"
    nonnegative = ("coefficient",)

    def __init__(self, coefficient: Number, exponent: Number = 2.0) -> None:
        super().__init__(coefficient=coefficient, exponent=exponent)
        if exponent < 2:
            raise InputError(f"exponent must be at least 2, but is {self.exponent.item()}")

    def forward(self, squared_norm: Tensor) -> Tensor:
        return self.coefficient / self.exponent * (squared_norm + _TINY) ** (self.exponent / 2)

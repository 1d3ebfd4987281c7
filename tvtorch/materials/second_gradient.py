"""Analytic second-gradient energies."""

from collections.abc import Mapping
from typing import ClassVar

from torch import Tensor

from tvtorch.materials.parameters import Rule
from tvtorch.materials.parts import Number, SecondGradient

# Keeps the derivatives of a fractional power finite on affine maps, far below any real |∇²y|².
_TINY = 1e-100


class PowerSecondGradient(SecondGradient):
    """H = (coefficient / exponent) |∇²y|^exponent, with the coefficient in Pa m^exponent."""

    model = "power"
    nonnegative = ("coefficient",)
    rules: ClassVar[Mapping[str, Rule]] = {"exponent": (lambda x: x >= 2, "be at least 2")}

    def __init__(self, coefficient: Number, exponent: Number = 2.0) -> None:
        super().__init__(coefficient=coefficient, exponent=exponent)

    def forward(self, squared_norm: Tensor) -> Tensor:
        return self.coefficient / self.exponent * (squared_norm + _TINY) ** (self.exponent / 2)

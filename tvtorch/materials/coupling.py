"""Analytic couplings of strain and temperature."""

import copy
from typing import ClassVar

from torch import Tensor

from tvtorch.errors import InputError
from tvtorch.materials.elastic import TwoWell
from tvtorch.materials.parts import Coupling, Elastic, Number
from tvtorch.materials.strain import Strain


class HeatCapacity(Coupling):
    """c θ (1 − ln θ): a constant heat capacity c in J/(m³ K), and no coupling to strain."""

    model = "heat-capacity"
    positive: ClassVar[tuple[str, ...]] = ("c",)

    def __init__(self, c: Number) -> None:
        super().__init__(c=c)

    def forward(self, C: Strain, theta: Tensor) -> Tensor:
        return self.mechanical(C, theta) + self.c * theta * (1 - theta.log())

    def mechanical(self, C: Strain, theta: Tensor) -> Tensor:
        return theta.new_zeros(())


class ThermalExpansion(HeatCapacity):
    """−beta (θ − reference_temperature) ln J + c θ (1 − ln θ), with beta in Pa/K."""

    model = "thermal-expansion"
    nonnegative = ("reference_temperature",)

    def __init__(self, c: Number, beta: Number, reference_temperature: Number) -> None:
        super().__init__(c)
        self.declare(beta=beta, reference_temperature=reference_temperature)

    def mechanical(self, C: Strain, theta: Tensor) -> Tensor:
        return self.beta * (self.reference_temperature - theta) * C.log_J


class ShapeMemory(HeatCapacity):
    """a(θ) (Z_0 − W_el) + c θ (1 − ln θ): heat turns the two wells of `TwoWell` into one.

    The austenite fraction is a = θ / (transition_temperature + θ).
    """

    model = "shape-memory"
    positive = ("c", "transition_temperature")

    def __init__(self, c: Number, transition_temperature: Number = 1.0) -> None:
        super().__init__(c)
        self.declare(transition_temperature=transition_temperature)
        # In a tuple, so that the wells' parameters are not registered a second time.
        self._wells: tuple[TwoWell, ...] = ()

    def paired_with(self, elastic: Elastic) -> Coupling:
        if not isinstance(elastic, TwoWell):
            raise InputError("the shape-memory coupling needs the two-well elastic model")
        paired = copy.copy(self) if self._wells else self
        paired._wells = (elastic,)
        return paired

    def mechanical(self, C: Strain, theta: Tensor) -> Tensor:
        return theta / (self.transition_temperature + theta) * self._wells[0].depth(C)

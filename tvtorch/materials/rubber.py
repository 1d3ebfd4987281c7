"""Analytic models of rubber, in the invariants Ī₁ = J^(−2/3) I₁ and Ī₂ = J^(−4/3) I₂."""

from torch import Tensor

from tvtorch.materials.coupling import HeatCapacity
from tvtorch.materials.elastic import dilatation
from tvtorch.materials.parts import Elastic, Number
from tvtorch.materials.strain import Strain


def first_distortion(C: Strain) -> Tensor:
    """Ī₁ − 3, which is γ² in simple shear and never negative."""
    return C.shared(first_distortion, lambda: C.isochoric * C.trace - 3)


def second_distortion(C: Strain) -> Tensor:
    """Ī₂ − 3, which is γ² in simple shear and never negative."""
    return C.shared(second_distortion, lambda: C.isochoric * C.isochoric * C.second_invariant - 3)


class MooneyRivlin(Elastic):
    """c10 (Ī₁ − 3) + c01 (Ī₂ − 3) + lam (J + 1/J − 2), in Pa. The shear modulus is 2 (c10 + c01)."""

    model = "mooney-rivlin"
    positive = ("c10", "lam")
    nonnegative = ("c01",)

    def __init__(self, c10: Number, c01: Number, lam: Number) -> None:
        super().__init__(c10=c10, c01=c01, lam=lam)

    def forward(self, C: Strain) -> Tensor:
        return self.c10 * first_distortion(C) + self.c01 * second_distortion(C) + self.lam * dilatation(C)


class Yeoh(Elastic):
    """c10 x + c20 x² + c30 x³ + lam (J + 1/J − 2) with x = Ī₁ − 3, in Pa. c20 is often negative."""

    model = "yeoh"
    positive = ("c10", "lam")
    nonnegative = ("c30",)

    def __init__(self, c10: Number, c20: Number, c30: Number, lam: Number) -> None:
        super().__init__(c10=c10, c20=c20, c30=c30, lam=lam)

    def forward(self, C: Strain) -> Tensor:
        x = first_distortion(C)
        return x * (self.c10 + x * (self.c20 + x * self.c30)) + self.lam * dilatation(C)


class Entropic(HeatCapacity):
    """(θ − reference_temperature) (stiffening (Ī₁ − 3) − beta ln J) + c θ (1 − ln θ).

    Rubber stiffens with heat and warms when stretched: the Gough–Joule effect. `stiffening` and
    `beta` are in Pa/K. Beside a neo-Hookean part, stiffening = mu / reference_temperature makes
    the shear modulus proportional to θ.
    """

    model = "entropic"
    nonnegative = ("reference_temperature",)

    def __init__(
        self, c: Number, stiffening: Number, reference_temperature: Number, beta: Number = 0.0
    ) -> None:
        super().__init__(c)
        self.declare(stiffening=stiffening, reference_temperature=reference_temperature, beta=beta)

    def mechanical(self, C: Strain, theta: Tensor) -> Tensor:
        slope = self.stiffening * first_distortion(C) - self.beta * C.log_J
        return (theta - self.reference_temperature) * slope

"""Analytic viscosities."""

from torch import Tensor

from tvtorch.materials.parts import Number, Viscosity
from tvtorch.materials.relaxation import wlf_logarithm
from tvtorch.materials.strain import Strain


class ConstantViscosity(Viscosity):
    """V[A, A] = nu |A|², with nu in Pa s."""

    model = "constant"
    positive = ("nu",)

    def __init__(self, nu: Number) -> None:
        super().__init__(nu=nu)

    def forward(self, C: Strain, theta: Tensor) -> Tensor:
        return self.nu


class Arrhenius(Viscosity):
    """ν = nu exp(activation_temperature (1/θ − 1/reference_temperature)), with nu in Pa s.

    The activation temperature is the activation energy over the gas constant.
    """

    model = "arrhenius"
    positive = ("nu", "reference_temperature")
    conventions = ("reference_temperature",)

    def __init__(self, nu: Number, activation_temperature: Number, reference_temperature: Number) -> None:
        super().__init__(
            nu=nu, activation_temperature=activation_temperature, reference_temperature=reference_temperature
        )

    def forward(self, C: Strain, theta: Tensor) -> Tensor:
        return self.nu * shift_factor(
            self.activation_temperature * (1 / theta - 1 / self.reference_temperature)
        )


class WilliamsLandelFerry(Viscosity):
    """ν = nu 10^(−c1 d / (c2 + d)) with d = θ − reference_temperature; nu in Pa s and c2 in K."""

    model = "wlf"
    positive = ("nu", "c1", "c2", "reference_temperature")
    conventions = ("reference_temperature",)

    def __init__(self, nu: Number, c1: Number, c2: Number, reference_temperature: Number) -> None:
        super().__init__(nu=nu, c1=c1, c2=c2, reference_temperature=reference_temperature)

    def forward(self, C: Strain, theta: Tensor) -> Tensor:
        return self.nu * shift_factor(wlf_logarithm(self.c1, self.c2, theta - self.reference_temperature))


def shift_factor(logarithm: Tensor) -> Tensor:
    """The exponential, kept within e^±50 so that a viscosity is finite and positive down to 0 K."""
    return logarithm.clamp(-50, 50).exp()

"""The models that files can name."""

from tvtorch.materials.conductivity import ConstantConductivity
from tvtorch.materials.coupling import HeatCapacity, ShapeMemory, ThermalExpansion
from tvtorch.materials.elastic import NeoHookean, TwoWell
from tvtorch.materials.material import KINDS
from tvtorch.materials.parts import Part
from tvtorch.materials.second_gradient import PowerSecondGradient
from tvtorch.materials.viscosity import ConstantViscosity

_BUILT_IN: tuple[type[Part], ...] = (
    NeoHookean,
    TwoWell,
    HeatCapacity,
    ThermalExpansion,
    ShapeMemory,
    ConstantViscosity,
    ConstantConductivity,
    PowerSecondGradient,
)

# MODELS["elastic"]["neo-hookean"] is the class NeoHookean.
MODELS = {name: {c.model: c for c in _BUILT_IN if issubclass(c, kind)} for name, kind in KINDS.items()}

"""The record of one homogeneous test."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Column = NDArray[np.float64]

MODES = ("uniaxial", "plane-strain", "equibiaxial", "shear", "tension-shear")


@dataclass(frozen=True, eq=False)
class Specimen:
    """One test, measured or simulated. Each column has shape (rows,); row 0 is the undeformed start.

    With s = stretch, l = lateral_stretch (a stress-free direction) and γ = shear, the modes are

        uniaxial        F = diag(s, l, l)
        plane-strain    F = diag(s, l, 1)
        equibiaxial     F = diag(s, s, l)
        shear           F = I + γ e₁⊗e₂
        tension-shear   F = diag(s, l, 1) + γ e₁⊗e₂

    Attributes:
        time: Strictly increasing.
        stress: Nominal stress over the interval that ends at each row: P₁₂ in mode shear, else P₁₁.
        stretch: All ones in mode shear.
        temperature: Absolute, in kelvin.
        lateral_stretch: None if it was not measured.
        shear: Only in modes shear and tension-shear.
        shear_stress: P₁₂, only in mode tension-shear.
        control: "stress" imposes the stress and predicts the deformation; "stretch" does the reverse.
        thermal: "insulated" predicts the temperature after row 0; "prescribed" imposes it.
    """

    name: str
    mode: str
    time: Column
    stress: Column
    stretch: Column
    temperature: Column
    lateral_stretch: Column | None = None
    shear: Column | None = None
    shear_stress: Column | None = None
    control: str = "stress"
    thermal: str = "insulated"

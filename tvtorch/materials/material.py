"""A whole material, and everything that the scheme derives from its energies."""

import copy
import math
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from tvtorch.autodiff import value_and_slopes
from tvtorch.errors import InputError
from tvtorch.materials.branches import BranchStep
from tvtorch.materials.constants import file_key
from tvtorch.materials.fields import Site
from tvtorch.materials.localisation import view_of
from tvtorch.materials.parts import (
    Conductivity,
    Coupling,
    Elastic,
    Part,
    Relaxation,
    SecondGradient,
    Viscosity,
)
from tvtorch.materials.strain import FULL, Strain

# Stands for absolute zero, where θ ln θ cannot be evaluated.
COLD = 1e-60

KINDS: dict[str, type[Part]] = {
    "elastic": Elastic,
    "coupling": Coupling,
    "viscosity": Viscosity,
    "conductivity": Conductivity,
    "second_gradient": SecondGradient,
    "relaxation": Relaxation,
}
OPTIONAL = ("viscosity", "second_gradient", "relaxation")


class Material(nn.Module):
    """An elastic solid, in parallel with a viscosity and Maxwell branches if it has them.

    Densities are per reference volume, with the shape of the points. A change of strain is a sequence
    of tensors, one for each stored component of C.
    """

    def __init__(
        self,
        elastic: Elastic,
        coupling: Coupling,
        viscosity: Viscosity | None = None,
        conductivity: Conductivity | None = None,
        second_gradient: SecondGradient | None = None,
        relaxation: Relaxation | None = None,
    ) -> None:
        super().__init__()
        parts = (elastic, coupling, viscosity, conductivity, second_gradient, relaxation)
        if conductivity is None:
            raise InputError("conductivity is required; give it by name, as conductivity=...")
        for (name, kind), part in zip(KINDS.items(), parts, strict=True):
            if not isinstance(part, kind) and not (part is None and name in OPTIONAL):
                raise InputError(f"{name} must be a tvtorch.{kind.__name__}, but is a {type(part).__name__}")
        self.elastic = elastic
        self.coupling = coupling
        self.viscosity = viscosity
        self.conductivity: Conductivity = conductivity
        self.second_gradient = second_gradient
        self.relaxation = relaxation
        # For a fitted material, the span of its data: "stretch" (principal) and "temperature".
        self.data_range: dict[str, tuple[float, float]] = {}

    def __setattr__(self, name: str, value: Any) -> None:
        # A coupling may be defined through the elastic part, so it follows any change of that.
        if name == "coupling":
            value = value.paired_with(self.elastic)
        elif name == "elastic" and hasattr(self, "coupling"):
            super().__setattr__("coupling", self.coupling.paired_with(value))
        super().__setattr__(name, value)

    def localised(self, site: Site) -> "Material":
        """The material as a block of cells sees it: on their device, with parameters that broadcast against
        (Q, E). Its tensors derive from the present ones, so make a new view whenever those may have changed.
        """
        view = view_of(self, site)
        if view.elastic is not self.elastic:
            view.coupling = copy.copy(view.coupling)
        return view

    def varying(self) -> list[str]:
        """The parameters that vary over the body, such as "elastic.young"."""
        parts = [(path, part) for path, part in self.named_modules() if isinstance(part, Part)]
        return [f"{path}.{file_key(name)}" for path, part in parts for name in part.varying()]

    def require_uniform(self) -> None:
        """Refuse parameters that vary over the body, for uses that have no mesh."""
        for name in self.varying():
            raise InputError(f"{name} varies over the body, but a specimen is homogeneous; give one number")

    def frozen_copy(self) -> "Material":
        """A copy on the CPU that shares no tensor with this one, and asks for no gradients."""
        twin = copy.deepcopy(self, {id(buffer): buffer.detach().clone() for buffer in self.buffers()})
        for part in twin.modules():
            if isinstance(part, Part):
                part.adopt_tensors()
        return twin.cpu().requires_grad_(False)

    def free_energy(self, C: Strain, theta: Tensor) -> Tensor:
        """W_el + W_cpl, up to terms in θ alone."""
        return self.elastic(C) + self.coupling.mechanical(C, theta.clamp_min(COLD))

    def free_energy_at(self, theta: Tensor) -> Callable[[Strain], Tensor]:
        """`free_energy` for many strains at one temperature."""
        coupling = self.coupling.held_at(theta.clamp_min(COLD))
        return lambda C: self.elastic(C) + coupling(C)

    def elastic_energy(self, C: Strain) -> Tensor:
        """W_el, which includes what the coupling keeps at absolute zero."""
        return self.elastic(C) + self._cold_energy(C)

    def coupling_energy(self, C: Strain, theta: Tensor) -> Tensor:
        """W_cpl = ψ(C, θ) − ψ(C, 0), up to terms in θ alone."""
        return self.coupling.mechanical(C, theta.clamp_min(COLD)) - self._cold_energy(C)

    def internal_energy(self, C: Strain, theta: Tensor) -> Tensor:
        """W_in = W_cpl − θ ∂W_cpl/∂θ."""
        theta = theta.clamp_min(COLD)
        psi, (slope,) = value_and_slopes(lambda t: self.coupling(C, t), theta)
        return torch.addcmul(psi - self._cold_energy(C), theta, slope, value=-1)

    def heat_capacity(self, C: Strain, theta: Tensor) -> Tensor:
        """∂W_in/∂θ = −θ ∂²W_cpl/∂θ², in J/(m³ K)."""
        theta = theta.clamp_min(COLD)

        def slope(t: Tensor) -> Tensor:
            return value_and_slopes(lambda s: self.coupling(C, s), t)[1][0]

        return -theta * value_and_slopes(slope, theta)[1][0]

    def adiabatic_heat(self, C: Strain, theta: Tensor, change: Sequence[Tensor]) -> Tensor:
        """∂W_cpl/∂C (C, θ) : change."""
        _, slopes = value_and_slopes(
            lambda *c: self.coupling_energy(Strain(c, C.pairs), theta), *C.components
        )
        return _dot(slopes, change)

    def secant_heat(self, C: Strain, C_before: Strain, theta: Tensor) -> Tensor:
        """W_cpl(C, θ) − W_cpl(C′, θ)."""
        return self.coupling_energy(C, theta) - self.coupling_energy(C_before, theta)

    def dissipation(self, C: Strain, theta: Tensor) -> "QuadraticForm":
        """A ↦ V(C, θ)[A, A]."""
        if self.viscosity is None:
            return QuadraticForm([])
        return viscous_form(self.viscosity(C, theta.clamp_min(COLD)), C, self.viscosity.anisotropic)

    def branch_step(self, C: Strain, B: Tensor, theta: Tensor, tau: float | Tensor) -> BranchStep | None:
        """The step of the branches from this state, if there are any."""
        if self.relaxation is None:
            return None
        return BranchStep(self.relaxation, C, B, theta.clamp_min(COLD), tau)

    def _cold_energy(self, C: Strain) -> Tensor:
        return C.shared(
            (self, "cold"), lambda: self.coupling.mechanical(C, C.components[0].new_full((), COLD))
        )


class QuadraticForm:
    """A · M A, for a symmetric M given as rows that map column numbers to entries. No rows mean 0."""

    def __init__(self, rows: list[dict[int, Tensor]]) -> None:
        self._rows = rows

    def __call__(self, A: Sequence[Tensor]) -> Tensor:
        return _dot(A, self.times(A)) if self._rows else torch.zeros_like(A[0])

    def times(self, A: Sequence[Tensor]) -> list[Tensor]:
        """M A, which is the derivative of half the form."""
        return [_dot(list(row.values()), [A[n] for n in row]) for row in self._rows]

    def scaled(self, factor: Tensor) -> "QuadraticForm":
        return QuadraticForm([{n: factor * entry for n, entry in row.items()} for row in self._rows])


def viscous_form(V: Tensor, C: Strain, anisotropic: bool = False) -> QuadraticForm:
    """A ↦ V[A, A] for the value `V` of a viscosity, and for A that are stored as `C` is."""
    # A stored component off the diagonal stands for two entries.
    counts = [1 if i == j else 2 for i, j in C.pairs]
    if not anisotropic:
        return QuadraticForm([{m: count * V} for m, count in enumerate(counts)])
    places = [FULL.index(pair) for pair in C.pairs]
    return QuadraticForm([
        {n: math.sqrt(counts[m] * counts[n]) * V[row, column] for n, column in enumerate(places)}
        for m, row in enumerate(places)
    ])  # fmt: skip


def _dot(left: Sequence[Tensor], right: Sequence[Tensor]) -> Tensor:
    total = left[0] * right[0]
    for a, b in zip(left[1:], right[1:], strict=True):
        total = torch.addcmul(total, a, b)
    return total

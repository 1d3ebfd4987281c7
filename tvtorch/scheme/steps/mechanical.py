"""The mechanical step: minimise the energy below over u, at the temperature of the step before."""

import math
from collections.abc import Iterator, Sequence

import torch
from torch import Tensor

from tvtorch.fem.rigid import rigid_modes
from tvtorch.materials.material import Material
from tvtorch.materials.strain import Strain
from tvtorch.scheme.steps import second_gradient
from tvtorch.scheme.steps.body import Block, Body, State, name_branches
from tvtorch.scheme.steps.deformation import Deformation, strain_change
from tvtorch.scheme.steps.variation import Energy, Terms, Variation


def step_energy(
    material: Material, C_before: Strain, theta_before: Tensor, B_before: Tensor, tau: float, weights: Tensor
) -> Energy:
    """Σ weights (W_el(C) + W_cpl(C, θ′) + W_branches(C) + D²/(2τ)), with D² = V(C′, θ′)[ΔC, ΔC]."""
    V = material.dissipation(C_before, theta_before).scaled(weights / tau)
    free_energy = material.free_energy_at(theta_before)
    branches = material.branch_step(C_before, B_before, theta_before, tau)

    def energy(C: Strain, dropped: Sequence[Tensor]) -> Terms:
        W = free_energy(C) + branches.energy(C) if branches else free_energy(C)
        change = strain_change(C, C_before, dropped) if material.viscosity else []
        viscous = V.times(change)
        value = _total(W, weights) + sum(map(_total, change, viscous)) / 2
        return Terms(value, [W, *change], [weights, *viscous])

    return energy


def _total(a: Tensor, b: Tensor) -> Tensor:
    return a.detach().flatten().dot(b.detach().flatten())


class MechanicalStep:
    """That energy + ∫ H(∇²y) dx − force · u, as a function of x = u.flatten(). `force` (N, d) is in N."""

    def __init__(self, body: Body, before: State, tau: float, force: Tensor) -> None:
        self.body, self.before, self.tau, self.force = body, before, tau, force
        self._energies = [
            step_energy(block.material, deformation.C, theta, B, tau, block.cells.weights)
            for block, deformation, theta, B in zip(
                body.blocks, before.deformations, before.temperatures, before.branches, strict=True
            )
        ]
        self._deformed: tuple[Tensor, list[Deformation]] | None = None
        self._evaluated: tuple[Tensor, Tensor, Tensor] | None = None

    def deformations(self, x: Tensor) -> list[Deformation]:
        if self._deformed is None or self._deformed[0] is not x:
            self._deformed = None
            self._deformed = x, self.body.deform(x.view_as(self.force))
        return self._deformed[1]

    def smallest_J(self, x: Tensor) -> Tensor:
        return torch.stack([deformation.J.amin() for deformation in self.deformations(x)]).amin()

    def evaluate(self, x: Tensor) -> tuple[Tensor, Tensor]:
        if self._evaluated is None or self._evaluated[0] is not x:
            u, forces = x.view_as(self.force), -self.force
            energy = forces.flatten().dot(x.detach() - self.before.u.flatten()).detach()
            for block, variation in self._variations(x):
                energy = energy + variation.energy
                block.cells.add(forces, variation.forces())
            for patches, H, _ in self.body.patches:
                energy = energy + second_gradient.add_forces(patches, H, u, forces)
            self._evaluated = x, torch.where(self.smallest_J(x) > 0, energy, math.inf), forces.flatten()
        return self._evaluated[1:]

    def hessian(self, x: Tensor) -> Tensor:
        pattern, d = self.body.mechanical_pattern, self.force.shape[1]
        blocks = pattern.zeros(d)
        for block, variation in self._variations(x, twice=True):
            block.mechanical_slots.add(blocks, variation.stiffness().view(d * d, -1))
        for patches, H, slots in self.body.patches:
            slots.add(blocks, second_gradient.stiffness(patches, H, x.view(-1, d)).reshape(d * d, -1))
        return pattern.values(blocks)

    def modes(self, x: Tensor) -> Tensor:
        return rigid_modes(self.body.points + x.view_as(self.force))

    def magnitude(self, x: Tensor) -> Tensor:
        return (x.view_as(self.force).abs() + self.body.cell_size[:, None]).flatten()

    def describe(self) -> dict[str, Tensor]:
        tau = torch.tensor(self.tau, dtype=torch.float64, device="cpu")
        before = {"u_before": self.before.u, "theta_before": self.before.theta}
        return {"tau": tau, "force": self.force} | before | name_branches("branches", self.before.branches)

    def _variations(self, x: Tensor, *, twice: bool = False) -> Iterator[tuple[Block, Variation]]:
        for block, now, before, energy in zip(
            self.body.blocks, self.deformations(x), self.before.deformations, self._energies, strict=True
        ):
            earlier = before if self.body.linearized else None
            yield block, Variation(block.cells, now, earlier, energy, twice=twice)

"""The mechanical step: minimise the energy below over u, at the temperature of the step before."""

import math
from collections.abc import Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import torch
from torch import Tensor

from tvtorch.fem.pattern import Assembly
from tvtorch.fem.quadrature import Cells
from tvtorch.fem.rigid import rigid_modes
from tvtorch.kernels.arguments import Deferred
from tvtorch.kernels.layout import Layout
from tvtorch.kernels.runner import Kernel, kernel
from tvtorch.materials.material import COLD, Material, viscous_form
from tvtorch.materials.networks.viscosity import ViscosityNetwork
from tvtorch.materials.strain import Strain
from tvtorch.scheme.steps import second_gradient
from tvtorch.scheme.steps.body import Body, State, name_branches
from tvtorch.scheme.steps.deformation import Deformation, rescaled, strain_change
from tvtorch.scheme.steps.variation import Energy, Terms, Variation, stiffness


def step_energy(
    material: Material,
    C_before: Strain,
    theta_before: Tensor,
    B_before: Tensor | None,
    tau: float,
    weights: Tensor,
    viscosity: Tensor | None = None,
) -> Energy:
    """Σ weights (W_el(C) + W_cpl(C, θ′) + W_branches(C) + D²/(2τ)), with D² = V(C′, θ′)[ΔC, ΔC].

    An isotropic `viscosity` (Q, E) in Pa s may be given, if it is known already.
    """
    V = (
        material.dissipation(C_before, theta_before)
        if viscosity is None
        else viscous_form(viscosity, C_before)
    )
    V = V.scaled(weights / tau)
    free_energy = material.free_energy_at(theta_before)
    branches = None if B_before is None else material.branch_step(C_before, B_before, theta_before, tau)

    def energy(C: Strain, dropped: Sequence[Tensor]) -> Terms:
        W = free_energy(C) + branches.energy(C) if branches else free_energy(C)
        change = strain_change(C, C_before, dropped) if material.viscosity else []
        viscous = V.times(change)
        value = _total(W, weights) + sum(map(_total, change, viscous)) / 2
        return Terms(value, [W, *change], [weights, *viscous])

    return energy


def _total(a: Tensor, b: Tensor) -> Tensor:
    return a.detach().flatten().dot(b.detach().flatten())


def _cell_energy(
    cells: Cells,
    material: Material,
    before: Deformation,
    theta: Tensor,
    B: Tensor | None,
    tau: float,
    viscosity: Tensor | None,
) -> Energy:
    return step_energy(material, before.C, theta, B, tau, cells.weights, viscosity)


@kernel(Layout.POINTS)
def _viscosity(cells: Cells, material: Material, before: Deformation, theta: Tensor) -> list[Tensor]:
    assert material.viscosity
    return [material.viscosity(before.C, theta.clamp_min(COLD))]


@kernel(Layout.CELLS, Layout.UNIFORM, Layout.LEAST)
def _forces(cells: Cells, now: Deformation, before: Deformation | None, energy: Energy) -> list[Tensor]:
    variation = Variation(cells, now, before, energy)
    return [variation.forces(), variation.energy, now.J.detach().amin()]


@kernel(Layout.POINTS, Layout.CELLS, Layout.CELLS)
def _moduli(cells: Cells, now: Deformation, before: Deformation | None, energy: Energy) -> list[Tensor]:
    return Variation(cells, now, before, energy, twice=True).moduli()


def _at_predicted_volume(
    energy: Energy, cells: Cells, now: Deformation, earlier: Deformation, unchanged: bool
) -> Energy:
    """The `energy` of strains that are rescaled to the volume of `earlier`, `unchanged` or linearised."""
    predicted, found = earlier.J if unchanged else now.predicted_volume(earlier), now.J
    if now.mean_J is not None:
        predicted, found = cells.smoothed(predicted), now.mean_J
    ratio = (predicted / found).clamp(0.5, 2)
    return lambda C, dropped: energy(rescaled(C, ratio), dropped)


class _Evaluation(NamedTuple):
    x: Tensor
    energy: Tensor
    forces: Tensor
    smallest_J: Tensor


class MechanicalStep:
    """That energy + ∫ H(∇²y) dx − force · u, as a function of x = u.flatten(). `force` (N, d) is in N."""

    def __init__(self, body: Body, before: State, tau: float, force: Tensor) -> None:
        self.body, self.before, self.tau, self.force = body, before, tau, force
        self._energies = []
        for number, (block, material) in enumerate(zip(body.blocks, body.material_arguments(), strict=True)):
            earlier, theta, B = before.in_block(number)
            start = block.geometry, material, earlier, theta
            # The viscosity holds for the whole step, and a network's is cheaper to fetch than to repeat.
            # Subclasses are left out, since they may dissipate otherwise.
            is_network = (
                type(block.material) is Material and type(block.material.viscosity) is ViscosityNetwork
            )
            viscosity = body.run(_viscosity, *start)[0] if is_network else None
            self._energies.append(Deferred(_cell_energy, *start, B, float(tau), viscosity))
        self._deformed: tuple[Tensor, list[Deferred[Deformation]]] | None = None
        self._evaluated: _Evaluation | None = None

    def deformations(self, x: Tensor) -> list[Deferred[Deformation]]:
        if self._deformed is None or self._deformed[0] is not x:
            self._deformed = x, self.body.deform(x.view_as(self.force))
        return self._deformed[1]

    def smallest_J(self, x: Tensor) -> Tensor:
        return self._evaluation(x).smallest_J

    def evaluate(self, x: Tensor) -> tuple[Tensor, Tensor]:
        return self._evaluation(x)[1:3]

    def _evaluation(self, x: Tensor) -> _Evaluation:
        if self._evaluated is None or self._evaluated.x is not x:
            u, forces, least = x.view_as(self.force), -self.force, []
            energy = forces.flatten().dot(x.detach() - self.before.u.flatten()).detach()
            for block, (cell_forces, stored, J) in zip(
                self.body.blocks, self._run(_forces, x, self._energies), strict=True
            ):
                energy = energy + stored.detach()
                self.body.add(forces, block, cell_forces)
                least.append(J)
            for patches, H, _ in self.body.patches:
                energy = energy + second_gradient.add_forces(patches, H, u, forces)
            J = reduce(torch.minimum, least)
            self._evaluated = _Evaluation(x, torch.where(J > 0, energy, math.inf), forces.flatten(), J)
        return self._evaluated

    def hessian(self, x: Tensor, earlier: Tensor | None = None, rough: bool = False) -> Tensor:
        body, d, energies = self.body, self.force.shape[1], self._energies
        if earlier is not None:
            geometries = [block.geometry for block in body.blocks]
            bases = self.before.deformations if rough else body.deform(earlier.view_as(self.force))
            in_blocks = zip(energies, geometries, self.deformations(x), bases, strict=True)
            energies = [Deferred(_at_predicted_volume, *each, rough) for each in in_blocks]
        matrix = Assembly(body.mechanical_pattern, d, body.run.enabled)
        for block, slots, moduli in zip(
            body.blocks, body.mechanical_slots, self._run(_moduli, x, energies), strict=True
        ):
            matrix.add(slots, stiffness(block.cells, *moduli))
        for patches, H, slots in body.patches:
            matrix.add(slots, second_gradient.stiffness(patches, H, x.view(-1, d)))
        return matrix.values()

    def modes(self, x: Tensor) -> Tensor:
        return rigid_modes(self.body.points + x.view_as(self.force))

    def magnitude(self, x: Tensor) -> Tensor:
        return (x.view_as(self.force).abs() + self.body.cell_size[:, None]).flatten()

    def describe(self) -> dict[str, Tensor]:
        tau = torch.tensor(self.tau, dtype=torch.float64, device="cpu")
        before = {"u_before": self.before.u, "theta_before": self.before.theta}
        return {"tau": tau, "force": self.force} | before | name_branches("branches", self.before.branches)

    def _run(
        self, function: Kernel, x: Tensor, energies: Sequence[Deferred[Energy]]
    ) -> Iterator[Sequence[Tensor]]:
        for block, now, before, energy in zip(
            self.body.blocks, self.deformations(x), self.before.deformations, energies, strict=True
        ):
            yield self.body.run(
                function, block.geometry, now, before if self.body.linearized else None, energy
            )

"""The thermal step: find θ ≥ 0 in the new configuration. For all test functions φ,

∫ (W_in(F, θ) − W_in(F′, θ′) − Q − A) φ + τ 𝒦(F′, θ′) ∇θ·∇φ dx + τ ∫ κ (θ − ambient) φ ds = τ supply·φ

where Q is the heat that is dissipated: D²/τ, and that of the branches.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from tvtorch.fem.algebra import cofactor, product, split_like, symmetric, transposed
from tvtorch.materials.material import Material
from tvtorch.materials.parts import Conductivity
from tvtorch.materials.strain import PAIRS
from tvtorch.scheme.steps.body import Body, State
from tvtorch.scheme.steps.deformation import Deformation, strain_change


class Heating(NamedTuple):
    """A step's mean `supply` (N,) in W, and `kappa` and `ambient` at all exposed facets' Gauss points."""

    supply: Tensor
    kappa: Tensor
    ambient: Tensor


def heat_produced(
    body: Body,
    material: Material,
    now: Deformation,
    before: Deformation,
    theta: Tensor,
    B: Tensor,
    tau: float,
) -> tuple[Tensor, Tensor, Tensor]:
    """The heats Q and A in J/m³ of a step from the temperature `theta` and branches `B`, and the new B."""
    change = strain_change(now.C, before.C, now.since(before).squared() if body.linearized else ())
    dissipated = material.dissipation(before.C, theta)(change) / tau
    if branches := material.branch_step(before.C, B, theta, tau):
        B, relaxed = branches.outcome(now.C)
        dissipated = dissipated + relaxed
    if body.secant:
        return dissipated, material.secant_heat(now.C, before.C, theta), B
    return dissipated, material.adiabatic_heat(before.C, theta, change), B


def _pulled_back(conductivity: Conductivity, theta: Tensor, at: Deformation, factor: Tensor) -> Tensor:
    """`factor` times 𝒦 = J F⁻¹ 𝕂 F⁻ᵀ, as (d, d, Q, E)."""
    K, d, factor = conductivity(theta), len(at.F), factor / at.J
    if at.hoop is not None:
        factor = factor * at.hoop * at.hoop
    if not conductivity.anisotropic:
        return cofactor(symmetric(at.gram[: len(PAIRS[d])], PAIRS[d])) * (K * factor)
    cofactors = cofactor(at.F)
    pushed = product(K[:d, :d] if K.ndim > 2 else K[:d, :d, None, None], cofactors)
    return product(transposed(cofactors), pushed) * factor


class ThermalStep:
    """The equation above, as the gradient of a convex function of θ (N,). It is in J."""

    def __init__(
        self,
        body: Body,
        before: State,
        tau: float,
        u: Tensor,
        deformations: list[Deformation],
        heating: Heating,
    ) -> None:
        self.body, self.before, self.tau, self.heating = body, before, tau, heating
        self._u, self.deformations = u, deformations
        self.dissipated = u.new_zeros(())  # ∫ Q
        self.heats: list[Tensor] = []  # Q in each block
        self.adiabatic: list[Tensor] = []  # A in each block
        self.branches: list[Tensor] = []  # at the end of the step
        self._targets, self._conductances = [], []
        for block, now, earlier, theta, energy, B in zip(
            body.blocks,
            deformations,
            before.deformations,
            before.temperatures,
            before.internal_energies,
            before.branches,
            strict=True,
        ):
            viscous, adiabatic, B = heat_produced(body, block.material, now, earlier, theta, B, tau)
            self.branches.append(B)
            weights = block.cells.weights
            self.dissipated = self.dissipated + (viscous * weights).sum()
            self.heats.append(viscous)
            self.adiabatic.append(adiabatic)
            self._targets.append(energy + (viscous + adiabatic))
            pulled = _pulled_back(block.material.conductivity, theta, earlier, tau * weights)
            self._conductances.append(block.cells.to_local(pulled))
        weights = [facets.weights for facets, _ in body.exposed]
        self._exposed = [
            (facets, slots, tau * kappa * facets.weights, ambient)
            for (facets, slots), kappa, ambient in zip(
                body.exposed,
                split_like(heating.kappa, weights),
                split_like(heating.ambient, weights),
                strict=True,
            )
        ]
        self._evaluated: tuple[State, Tensor] | None = None

    def state(self, theta: Tensor) -> State:
        """The end of the step, if the temperature is `theta`."""
        self.evaluate(theta)
        assert self._evaluated
        return self._evaluated[0]

    def evaluate(self, x: Tensor) -> tuple[Tensor, Tensor]:
        if self._evaluated is None or self._evaluated[0].theta is not x:
            self._evaluated = None
            state, residual = self.body.state(self._u, x, self.branches, self.deformations), -self.inflow(x)
            # Differences from one node's temperature keep a uniform field free of round-off flux.
            excess = (x - x[0])[:, None]
            for block, theta, energy, target, conductance in zip(
                self.body.blocks,
                state.temperatures,
                state.internal_energies,
                self._targets,
                self._conductances,
                strict=True,
            ):
                cells = block.cells
                # W_in is continued as an odd function, so that iterates may pass below zero.
                stored = cells.against_values((energy * theta.sign()).sub_(target).mul_(cells.weights))
                flux = product(cells.local_gradient(excess), conductance)
                cells.add(residual, stored + cells.against_local_gradients(flux.unbind(1))[0])
            self._evaluated = state, residual
        return x.new_zeros(()), self._evaluated[1]

    def inflow(self, theta: Tensor) -> Tensor:
        """The heat (N,) that sources and the surroundings give to each node during the step."""
        heat = self.tau * self.heating.supply
        for facets, _, transfer, ambient in self._exposed:
            facets.add(heat, facets.against_values(transfer * (ambient - facets.values(theta))))
        return heat

    def hessian(self, x: Tensor) -> Tensor:
        body = self.body
        blocks = body.thermal_pattern.zeros(1)
        for block, now, conductance in zip(body.blocks, self.deformations, self._conductances, strict=True):
            cells = block.cells
            capacity = block.material.heat_capacity(now.C, cells.values(x).abs())
            matrices = cells.mass(capacity * cells.weights) + cells.stiffness(conductance[None])
            block.thermal_slots.add(blocks, matrices.view(1, -1))
        for facets, slots, transfer, _ in self._exposed:
            slots.add(blocks, facets.mass(transfer).view(1, -1))
        return body.thermal_pattern.values(blocks)

    def modes(self, x: Tensor) -> Tensor:
        return torch.ones_like(x)[:, None]

    def magnitude(self, x: Tensor) -> Tensor:
        return x.abs()

    def describe(self) -> dict[str, Tensor]:
        tau = torch.tensor(self.tau, dtype=torch.float64, device="cpu")
        before = {"u_before": self.before.u, "theta_before": self.before.theta}
        return {"tau": tau, "u": self._u} | before | self.heating._asdict()

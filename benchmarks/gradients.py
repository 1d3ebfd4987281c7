"""Forward plus backward: beside torch-fem on a hyperelastic bar, and on the coupled cases alone."""

import sys
import time
import warnings
from collections.abc import Callable

import torch
import torchfem
from processes import HERE
from torchfem.materials import Hyperelastic3D

import tvtorch as tv

MESH, STRETCH, INCREMENTS = tv.box([1, 0.25, 0.25], [32, 8, 8]), 0.5, 5


def with_tvtorch(moduli: torch.Tensor) -> torch.Tensor:
    """The sum of squared displacements in a bar that is clamped at both ends and stretched."""
    inert = tv.HeatCapacity(1), tv.ConstantViscosity(1e-12), tv.ConstantConductivity(1)
    ends = [tv.Displacement("left", 0, 0, 0), tv.Displacement("right", f"{STRETCH}*t", 0, 0)]
    problem = tv.Problem(MESH, tv.Material(tv.NeoHookean(*moduli), *inert), 293, ends)
    return tv.solve(problem, tv.Time(1, 1 / INCREMENTS)).displacement.square().sum()


def with_torchfem(moduli: torch.Tensor) -> torch.Tensor:
    def energy(F: torch.Tensor, moduli: torch.Tensor) -> torch.Tensor:
        C = F.mT @ F
        log_J = torch.logdet(C) / 2
        return moduli[0] * ((-2 / 3 * log_J).exp() * C.trace() - 3) + moduli[1] * (2 * log_J.cosh() - 2)

    model = torchfem.Solid(
        torch.from_numpy(MESH.points), torch.from_numpy(MESH.cells), Hyperelastic3D(energy, moduli)
    )
    left, right = (MESH.sides[side].nodes for side in ("left", "right"))
    model.constraints[left] = model.constraints[right] = True
    model.displacements[right, 0] = STRETCH
    u, *_ = model.solve(torch.linspace(0, 1, INCREMENTS + 1), differentiable_parameters=moduli)
    return u.square().sum()


def timed(loss: Callable[[], torch.Tensor]) -> tuple[float, float]:
    """The seconds of the forward and of the backward pass."""
    started = time.perf_counter()
    value = loss()
    between = time.perf_counter()
    value.backward()
    return between - started, time.perf_counter() - between


def against_torchfem() -> bool:
    seconds, gradients = [], []
    for solver in (with_tvtorch, with_torchfem):
        # The second of two runs counts, so that neither pays for loading its libraries.
        for _ in range(2):
            moduli = torch.tensor([1.0, 3.0], requires_grad=True)
            passes = timed(lambda solver=solver, moduli=moduli: solver(moduli))
        seconds.append(passes)
        gradients.append(moduli.grad)
    gap = ((gradients[0] - gradients[1]) / gradients[1]).abs().max().item()
    ours, theirs = (f"{forward:.2f} + {backward:.2f} s" for forward, backward in seconds)
    print(f"hyperelastic bar: {sum(seconds[1]) / sum(seconds[0]):.1f} times as fast as torch-fem")
    print(f"  forward + backward  {ours} against {theirs}\n  gradients differ by {gap:.1e}", flush=True)
    return gap < 1e-4


def backward_over_forward(name: str) -> None:
    case = tv.read_case(HERE / "cases" / f"{name}.toml")
    case.problem.materials[0][0].requires_grad_()

    def loss() -> torch.Tensor:
        history = case.solve().history
        return sum(
            values.square().sum() for key, values in history.items() if key.endswith((".uy", ".temperature"))
        )

    forward, backward = timed(loss)
    print(f"{name}: the backward pass takes {backward / forward:.2f} times the forward one", flush=True)


if __name__ == "__main__":
    torch.set_default_dtype(torch.float64)
    warnings.simplefilter("ignore", tv.ModelWarning)
    agreed = against_torchfem()
    for case in ("creep-2d", "beam-2d", "bar-3d"):
        backward_over_forward(case)
    sys.exit(0 if agreed else "the gradients disagree")

"""Recover four material parameters from the probe histories of a tapered specimen.

The "measurements" are simulated, with noise. Gradients come from `loss.backward()` on the simulation.
"""

import torch

import tvtorch as tv

TRUE = {"mu": 1.0, "lam": 3.0, "nu": 0.4, "beta": 0.004}
COLUMNS = ("tip.ux", "edge.uy", "tip.temperature", "edge.temperature")

strip = tv.rectangle([1.0, 0.4], [12, 4])
x, y = strip.points.T
specimen = tv.Mesh(list(zip(x, y * (1 - x / 2), strict=True)), strip.cells, strip.sides)


def histories(mu, lam, nu, beta) -> torch.Tensor:
    """The changes (columns, rows) at the probes under a pull and then a rest."""
    material = tv.Material(
        tv.NeoHookean(mu, lam),
        tv.ThermalExpansion(c=2.0, beta=beta, reference_temperature=293.0),
        tv.ConstantViscosity(nu),
        tv.ConstantConductivity(0.05),
    )
    conditions = [
        tv.Displacement("left", ux=0, uy=0),
        tv.Traction("right", gx=[[1, 1.5], [1, 0]]),
        tv.Temperature("left", 293.0),
    ]
    problem = tv.Problem(specimen, material, 293.0, conditions, {"tip": (1, 0.1), "edge": (0.5, 0.3)})
    history = tv.solve(problem, tv.Time(end=2.0, step=0.2)).history
    return torch.stack([history[name] - history[name][0] for name in COLUMNS])


clean = histories(**TRUE)
scales = clean.abs().amax(1, keepdim=True)
measured = clean + 0.002 * scales * torch.randn(clean.shape, generator=torch.Generator().manual_seed(0))

# Logarithms keep the parameters positive. Each starts a factor of 2 off.
logs = (torch.tensor(list(TRUE.values())) * torch.tensor([2, 0.5, 0.5, 2])).double().log().requires_grad_()
optimiser = torch.optim.LBFGS([logs], max_iter=30, tolerance_grad=1e-6, line_search_fn="strong_wolfe")


def misfit() -> torch.Tensor:
    optimiser.zero_grad()
    loss = ((histories(*logs.exp()) - measured) / scales).square().mean()
    loss.backward()
    return loss


optimiser.step(misfit)
found = dict(zip(TRUE, logs.exp().tolist(), strict=True))
for name, value in found.items():
    print(f"{name:5} {value:.4g}  (true {TRUE[name]:g})")

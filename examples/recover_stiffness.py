"""Recover Young's modulus in each of 1,000 cells from the displacements of a sheet under two loads.

The "measurements" are simulated, without noise. With a path as its argument, the script draws the result.
"""

import sys

import torch

import tvtorch as tv

COLUMNS, ROWS = 40, 25
mesh = tv.rectangle([0.08, 0.05], [COLUMNS, ROWS])
conditions = [
    tv.Displacement("left", ux=0),
    tv.Displacement("bottom", uy=0),
    tv.Traction("right", gx=[[1, 5e4], [1, 0]]),
    tv.Traction("top", gy=[[1, 0], [1, 5e4]]),
]


def gradients(young: torch.Tensor) -> torch.Tensor:
    """Differences of displacement between neighbouring nodes. Unlike displacements, they answer locally."""
    material = tv.Material(
        tv.NeoHookean(young=young, poisson=0.3),
        tv.HeatCapacity(density=1100.0, specific_heat=1800.0),
        conductivity=tv.ConstantConductivity(0.2),
    )
    simulation = tv.Simulation(tv.Problem(mesh, material, 293.0, conditions), tv.Time(end=2, step=1))
    u = torch.stack([simulation.displacement for _ in simulation]).view(3, COLUMNS + 1, ROWS + 1, 2)
    return torch.cat([u.diff(dim=1).flatten(), u.diff(dim=2).flatten()])


# A stiff round inclusion with a sharp rim, and a soft spot that fades.
x, y = torch.from_numpy(mesh.points[mesh.cells].mean(1)).T
inclusion, spot = torch.hypot(x - 0.025, y - 0.03) < 0.011, torch.hypot(x - 0.058, y - 0.018) / 0.012
true = 1e6 * (1 + 1.5 * inclusion - 0.5 * torch.exp(-(spot**2)))
measured = gradients(true)

logs = torch.zeros(len(mesh.cells), dtype=torch.float64, requires_grad=True)
optimiser = torch.optim.LBFGS([logs], max_iter=40, line_search_fn="strong_wolfe")


def misfit() -> torch.Tensor:
    optimiser.zero_grad()
    loss = (gradients(1e6 * logs.exp()) - measured).square().sum() / measured.square().mean()
    loss.backward()
    return loss


optimiser.step(misfit)
found = 1e6 * logs.detach().exp()
worst = (found / true - 1).abs().max().item()
print(f"The worst of {len(found):,} cells is off by {worst:.2%}.")

if __name__ == "__main__" and len(sys.argv) > 1:
    from matplotlib.figure import Figure

    figure = Figure((9, 2.4), layout="constrained")
    panels = {
        "true modulus, MPa": true / 1e6,
        "recovered, MPa": found / 1e6,
        "error, %": 100 * (found / true - 1),
    }
    for axes, (title, values) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        image = axes.imshow(values.view(COLUMNS, ROWS).T, origin="lower", extent=(0, 80, 0, 50))
        figure.colorbar(image, shrink=0.7)
        axes.set(title=title, xlabel="x, mm", ylabel="y, mm")
    figure.savefig(sys.argv[1], dpi=130)

"""Solve seeded random hard cases, and count how they end.

They stretch by up to 200%, compress by up to 50%, buckle, bend and twist, with moduli from 1 to 1e11 and
temperatures from 0.01 K.
"""

import argparse
import math
import warnings
from collections import Counter

import numpy as np
import torch

import tvtorch as tv

KINDS = ("stretch", "compress", "buckle", "bend", "turn")


def random_case(seed: int) -> tuple[tv.Problem, tv.Time, tv.Solver]:
    random = np.random.default_rng(seed)

    def between(low: float, high: float) -> float:
        return math.exp(random.uniform(math.log(low), math.log(high)))

    kind, d = KINDS[seed % len(KINDS)], 3 if random.random() < 0.25 else 2
    mu, length, end, theta = between(1, 1e11), between(1e-3, 10), between(1e-2, 1e3), between(0.01, 1000)
    height = length * (between(0.03, 0.1) if kind == "buckle" else between(0.15, 1))
    cells = [
        int(random.integers(6, 25 if d == 2 else 11)),
        *random.integers(2, 7 if d == 2 else 4, d - 1).tolist(),
    ]
    mesh = (tv.rectangle if d == 2 else tv.box)([length, *[height] * (d - 1)], cells)
    shift = random.uniform(-0.2, 0.2, mesh.points.shape) * mesh.points.max(0) / cells
    shift[mesh.boundary] = 0
    mesh = tv.Mesh(mesh.points + shift, mesh.cells, mesh.sides)

    ratio, c, power = between(0.5, 1000), mu * between(0.01, 10), 2 if random.random() < 0.15 else 1
    models = [
        (tv.NeoHookean(mu, ratio * mu, power), tv.HeatCapacity(c)),
        (tv.NeoHookean(mu, ratio * mu), tv.ThermalExpansion(c, min(mu * between(1e-5, 1e-3), c), theta)),
        (tv.TwoWell(mu, ratio * mu, between(0.01, 0.1)), tv.ShapeMemory(c, between(1, 300))),
    ]
    material = tv.Material(
        *models[random.integers(3)],
        tv.ConstantViscosity(mu * end * between(1e-4, 1)),
        tv.ConstantConductivity(c * length**2 / end * between(1e-4, 10)),
        tv.PowerSecondGradient(mu * (height / 10) ** 2) if random.random() < 0.1 else None,
    )

    rise = f"t/{end!r}" if random.random() < 0.7 else "1"
    euler = math.pi**2 * 5 * mu * (height / length) ** 2 / 48
    angle, arm = f"{random.uniform(0.3, 1.5)}*{rise}", f"(y - {height / 2!r})"
    turned = [f"-sin({angle})*{arm}", f"(cos({angle}) - 1)*{arm}", None]
    if d == 3:
        other = f"(z - {height / 2!r})"
        turned = [
            None,
            f"{turned[1]} - sin({angle})*{other}",
            f"sin({angle})*{arm} + (cos({angle}) - 1)*{other}",
        ]
    load = {
        "stretch": tv.Displacement("right", f"{random.uniform(0.2, 2) * length!r}*{rise}", 0),
        "compress": tv.Displacement("right", f"{-random.uniform(0.1, 0.5) * length!r}*{rise}", 0),
        "buckle": tv.Traction(
            "right", f"{-random.uniform(1, 4) * euler!r}*{rise}", between(1e-5, 1e-2) * euler
        ),
        "bend": tv.BodyForce(fy=f"{between(0.3, 10) * mu * height**2 / length**3!r}*{rise}"),
        "turn": tv.Displacement("right", *turned),
    }[kind]
    thermal = [
        [],
        [tv.Temperature("left", theta * between(0.01, 100))],
        [tv.HeatTransfer("top", c * length / end * between(0.01, 100), between(0.01, 1000))],
    ][random.integers(3)]
    problem = tv.Problem(mesh, material, theta, [tv.Displacement("left", *[0] * d), load, *thermal])
    time = tv.Time(end, end / random.integers(2, 13), adiabatic=str(random.choice(["tangent", "secant"])))
    method, linear = (
        random.choice(["newton", "lbfgs"], p=[0.75, 0.25]),
        random.choice(["auto", "iterative"], p=[0.8, 0.2]),
    )
    return problem, time, tv.Solver(str(method), str(linear), "locking-free" if ratio > 50 else "standard")


def outcome(seed: int) -> str:
    """ "completed", "stopped: …" for a `SolveError`, or "unphysical" for NaN, J ≤ 0 or θ < 0."""
    simulation = tv.Simulation(*random_case(seed))
    try:
        for row in simulation:
            numbers = torch.stack([value.double() for value in row.values()])
            smallest_J = min(deformation.J.min() for deformation in simulation._state.deformations)
            if not (numbers.isfinite().all() and smallest_J > 0 and simulation.temperature.min() >= 0):
                return "unphysical"
    except tv.SolveError as error:
        return f"stopped: {error}"
    return "completed"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--cases", type=int, default=200)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", tv.ModelWarning)
    counts: Counter[str] = Counter()
    for seed in range(arguments.first, arguments.first + arguments.cases):
        counts[(found := outcome(seed)).partition(":")[0]] += 1
        if found != "completed":
            print(f"seed {seed} ({KINDS[seed % len(KINDS)]}) {found}", flush=True)
    print(dict(counts))

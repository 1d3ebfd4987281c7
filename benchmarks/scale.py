"""Time and peak memory on ever finer meshes: grids, and unstructured cells that are each divided."""

import argparse
import itertools
import resource
import subprocess
import sys
import time
import warnings

import numpy as np
import torch
from processes import HERE
from scipy.spatial import KDTree

import tvtorch as tv

# For each case, the parts that each edge is divided into.
RUNS = {"creep-2d": (2, 6), "plate-2d": (2, 5), "bar-3d": (1, 3), "mount-3d": (1, 3)}
RING = [(0, 0), (1, 0), (1, 1), (0, 1)]
CORNERS = {2: np.array(RING), 3: np.array([(*corner, z) for z in (0, 1) for corner in RING])}


def divided(mesh: tv.Mesh, parts: int) -> tv.Mesh:
    """Each cell of Q1 as `parts` cells along each edge. Only flat sides are kept."""
    d = mesh.points.shape[1]
    lattice = np.array(list(itertools.product(range(parts + 1), repeat=d)))
    shares = np.where(CORNERS[d], lattice[:, None], parts - lattice[:, None]).prod(2) / parts**d
    points = (shares @ mesh.points[mesh.cells]).reshape(-1, d)
    twins, first = KDTree(points).query_pairs(1e-9, output_type="ndarray"), np.arange(len(points))
    np.minimum.at(first, twins[:, 1], twins[:, 0])
    kept, numbers = np.unique(first, return_inverse=True)
    corners = lattice[(lattice < parts).all(1), None] + CORNERS[d]
    cells = numbers.reshape(len(mesh.cells), -1)[:, corners @ (parts + 1) ** np.arange(d)[::-1]]
    points, sides = points[kept], {}
    for name, side in mesh.sides.items():
        for axis in np.flatnonzero(np.ptp(mesh.points[side.nodes], axis=0) < 1e-9):
            sides[name] = np.flatnonzero(abs(points[:, axis] - mesh.points[side.nodes[0], axis]) < 1e-9)
    return tv.Mesh(points, cells.reshape(-1, 2**d), sides)


@torch.no_grad()
def run(name: str, parts: int, steps: int) -> None:
    case = tv.read_case(HERE / "cases" / f"{name}.toml")
    if cells := case.resolved["mesh"].get("cells"):
        problem = tv.read_case(case.path, [f"mesh.cells={[parts * count for count in cells]}"]).problem
    else:
        kinds = {"displacement": tv.Displacement, "heat_transfer": tv.HeatTransfer}
        conditions = [kind(**entry) for key, kind in kinds.items() for entry in case.resolved[key]]
        problem = tv.Problem(
            divided(case.problem.mesh, parts), case.problem.materials[0][0], 293.0, conditions
        )
    mesh = problem.mesh
    started, used = time.perf_counter(), time.process_time()
    rows = iter(tv.Simulation(problem, case.time, case.solver))
    last = list(itertools.islice(rows, steps + 1))[-1]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e9 / 1024
    )
    print(
        f"{name}: {mesh.points.size + len(mesh.points):,} unknowns, {steps} steps in "
        f"{time.perf_counter() - started:.1f} s ({time.process_time() - used:.1f} s of CPU), {peak:.2f} GB; "
        f"dissipated {last['dissipated_energy']:.6g}",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", choices=RUNS, help="by default all, each in a process of its own")
    parser.add_argument("parts", nargs="?", type=int, default=1, help="to divide each edge into")
    parser.add_argument("--steps", type=int, default=2)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", tv.ModelWarning)
    if arguments.case:
        run(arguments.case, arguments.parts, arguments.steps)
    else:
        for name, divisions in RUNS.items():
            for parts in divisions:
                subprocess.run(
                    [sys.executable, __file__, name, str(parts), f"--steps={arguments.steps}"], check=True
                )

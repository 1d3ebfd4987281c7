"""Time per step and peak memory on large meshes, and memory over many steps."""

import argparse
import tempfile
from pathlib import Path

from processes import simulate


def report(folder: Path, case: str, cells: list[int], *overrides: str) -> float:
    run = simulate(folder, case, f"mesh.cells={cells}", *overrides)
    per_step = run["stepping_seconds"] / run["steps"]
    print(
        f"{case} on {'×'.join(map(str, cells))}: {run['unknowns']:,} unknowns, {run['steps']} steps, "
        f"{per_step:.3g} s per step, {run['peak_mb'] / 1e3:.2f} GB",
        flush=True,
    )
    return per_step


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--steps", type=int, default=40, help="of the large 2D runs; the 3D run takes a tenth"
    )
    steps = parser.parse_args().steps
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        small, large = (
            report(folder, "creep-2d", cells, f"time.end={steps / 2}") for cells in ([512, 128], [1620, 405])
        )
        print(f"  the time per step grows {large / small:.1f} times")
        report(folder, "bar-3d", [160, 40, 40], f"time.end={max(steps // 10, 1) / 10}")
        for count in (40, 1000):
            report(folder, "creep-2d", [128, 32], f"time.step={20 / count}")

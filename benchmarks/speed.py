"""tvtorch beside the NGSolve peer on the benchmark cases. Prints the table of docs/performance.md."""

import argparse
import os
import statistics
import sys
import tempfile
from pathlib import Path

import numpy as np
from processes import HERE, measure, simulate

from tvtorch.files.results.history import read_history

# The mesh, and how closely the answers must agree, as a part of each quantity's largest change.
CASES = {
    "plate-2d": ("unstructured quadrilaterals", 1e-4),
    "mount-3d": ("unstructured hexahedra", 1e-4),
    "bush-3d": ("quadratic tetrahedra", 1e-4),
    "creep-2d": ("slender grid", 1e-4),
    "beam-2d": ("slender grid", 1e-2),
    "bar-3d": ("slender grid", 1e-4),
}
COLUMNS = (
    "Case",
    "Mesh",
    "Unknowns, steps",
    "Stepping, s",
    "Times as fast",
    "Difference",
    "Whole run, s: empty / filled cache",
    "Peak memory, MB",
)
# A case that steps faster than this many seconds is run three times.
QUICK = 4


def disagreement(ours: Path, theirs: Path) -> float:
    found, answer = read_history(ours / "history.csv"), read_history(theirs / "history.csv")
    changes = {name: np.abs(values - values[0]).max() for name, values in answer.items()}
    # What is zero by symmetry has no change to be measured by.
    return max(np.abs(found[name] - answer[name]).max() / max(c, 1e-6) for name, c in changes.items())


def median_run(out: Path, name: str) -> dict:
    runs = [simulate(out, name)]
    if runs[0]["stepping_seconds"] < QUICK:
        runs += [simulate(out, name) for _ in range(2)]
    return runs[0] | {key: statistics.median(run[key] for run in runs) for key in runs[0] if "seconds" in key}


def print_row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def against_the_peer(name: str, folder: Path) -> bool:
    peer = measure(folder / "peer", HERE / "ngsolve_peer.py", HERE / "cases" / f"{name}.toml", "--native")
    os.environ["TVTORCH_CACHE"] = str(folder / name)
    cold, ours = simulate(folder / "ours", name), median_run(folder / "ours", name)
    (mesh, allowed), gap = CASES[name], disagreement(folder / "ours", folder / "peer")
    print_row(
        f"`{name}`",
        mesh,
        f"{ours['unknowns']:,}, {ours['steps']}",
        f"{ours['stepping_seconds']:.1f} / {peer['stepping_seconds']:.1f}",
        f"**{peer['stepping_seconds'] / ours['stepping_seconds']:.1f}**",
        f"{gap:.0e}".replace("e-0", "e-"),
        f"{cold['process_seconds']:.1f} / {ours['process_seconds']:.1f}",
        f"{ours['peak_mb']:.0f} / {peer['peak_mb']:.0f}",
    )
    return gap <= allowed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help="by default all")
    names = parser.parse_args().cases
    print_row(*COLUMNS)
    print("|---" * len(COLUMNS) + "|")
    with tempfile.TemporaryDirectory() as scratch:
        wrong = [name for name in names if not against_the_peer(name, Path(scratch))]
    sys.exit(f"the answers disagree on {', '.join(wrong)}" if wrong else 0)

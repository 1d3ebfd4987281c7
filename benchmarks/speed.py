"""tvtorch beside the NGSolve peer on the benchmark cases."""

import argparse
import statistics
import sys
import tempfile
import time
import warnings
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from unittest import mock

import numpy as np
from processes import HERE, measure, simulate

import tvtorch as tv
from tvtorch.files.results.history import read_history
from tvtorch.scheme.steps.mechanical import MechanicalStep
from tvtorch.scheme.steps.stepper import Stepper
from tvtorch.solvers.linear.tangent import Tangent
from tvtorch.solvers.secants import Secants

# How closely the answers must agree, as a part of each quantity's largest change.
AGREEMENT = {"creep-2d": 1e-4, "beam-2d": 1e-2, "bar-3d": 1e-4}
PHASES = {
    "residuals": (MechanicalStep, "evaluate"),
    "tangents": (MechanicalStep, "hessian"),
    "factorisations": (Tangent, "renew"),
    "back-solves": (Secants, "apply"),
    "thermal solve": (Stepper, "_solve_heat"),
}


def disagreement(ours: Path, theirs: Path) -> float:
    found, answer = read_history(ours / "history.csv"), read_history(theirs / "history.csv")
    changes = {name: np.abs(values - values[0]).max() for name, values in answer.items()}
    # What is zero by symmetry has no change to be measured by.
    return max(np.abs(found[name] - answer[name]).max() / max(c, 1e-6) for name, c in changes.items())


def phases(name: str) -> tuple[Counter, Counter, float]:
    """The seconds and the calls of each phase, and the seconds of all. Inner phases count for the outer."""
    seconds, calls, running = Counter(), Counter(), []

    def timed(phase, method):
        def call(*arguments):
            started = time.perf_counter()
            running.append(phase)
            try:
                return method(*arguments)
            finally:
                running.pop()
                elapsed = time.perf_counter() - started
                # Calls that take microseconds only fetch the last result.
                if not running and elapsed > 1e-4:
                    seconds[phase] += elapsed
                    calls[phase] += 1

        return call

    case = tv.read_case(HERE / "cases" / f"{name}.toml")
    with ExitStack() as patches:
        for phase, (owner, method) in PHASES.items():
            patches.enter_context(mock.patch.object(owner, method, timed(phase, getattr(owner, method))))
        simulation = tv.Simulation(case.problem, case.time)
        list(simulation)
    return seconds, calls, simulation.stepping_seconds


def median_run(out: Path, name: str, *overrides: str) -> dict:
    runs = [simulate(out, name, *overrides) for _ in range(3)]
    return {
        key: statistics.median(run[key] for run in runs)
        for key in ("stepping_seconds", "process_seconds", "peak_mb")
    }


def against_the_peer(name: str, folder: Path) -> bool:
    peer = measure(folder / "peer", HERE / "ngsolve_peer.py", HERE / "cases" / f"{name}.toml", "--native")
    ours = median_run(folder / "ours", name)
    gap, (seconds, calls, total) = disagreement(folder / "ours", folder / "peer"), phases(name)
    assembly = sum(seconds[phase] / calls[phase] for phase in ("residuals", "tangents"))
    print(
        f"{name}: {peer['stepping_seconds'] / ours['stepping_seconds']:.1f} times as fast as NGSolve\n"
        f"  stepping     {ours['stepping_seconds']:.2f} s against {peer['stepping_seconds']:.2f} s; "
        f"the whole process takes {ours['process_seconds'] - ours['stepping_seconds']:.1f} s more\n"
        f"  one residual and tangent  {1e3 * assembly:.0f} ms against "
        f"{1e3 * peer['assembly_seconds'] / peer['iterations']:.0f} ms\n"
        f"  tangents     {calls['tangents']} against {peer['iterations']}\n"
        f"  peak memory  {ours['peak_mb']:.0f} MB against {peer['peak_mb']:.0f} MB (its compiler included)\n"
        f"  answers      differ by {gap:.1e}; allowed {AGREEMENT[name]:g}\n"
        f"  phases       {', '.join(f'{phase} {seconds[phase] / total:.0%}' for phase in PHASES)}, "
        f"the rest {1 - seconds.total() / total:.0%}",
        flush=True,
    )
    return gap <= AGREEMENT[name]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(AGREEMENT), help="by default all three")
    names = parser.parse_args().cases
    warnings.simplefilter("ignore", tv.ModelWarning)
    with tempfile.TemporaryDirectory() as scratch:
        agreed = [against_the_peer(name, Path(scratch)) for name in names]
    sys.exit(0 if all(agreed) else "the answers disagree")

"""Running a solver in a process of its own, to measure its wall time and peak memory. POSIX only."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

HERE = Path(__file__).parent
QUIET = ("--quiet", "--overwrite", "--set", "output.every=0", "--set", "output.plots=false")


def measure(out: Path, *arguments: object) -> dict[str, Any]:
    """The summary that `python ARGUMENTS --out OUT` writes, with `process_seconds` and `peak_mb`."""
    # NGSolve looks for its compiler script on the path.
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    command, started = [sys.executable, *map(str, arguments), "--out", str(out)], time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, env=environment)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"{' '.join(command)} ended with status {process.returncode}")
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    measured = {"process_seconds": time.perf_counter() - started, "peak_mb": megabytes}
    return json.loads((out / "summary.json").read_text()) | measured


def simulate(out: Path, case: str, *overrides: str) -> dict[str, Any]:
    """A benchmark case through the ordinary command, without fields and plots."""
    settings = (f"--set={override}" for override in overrides)
    return measure(out, "-m", "tvtorch.simulate", HERE / "cases" / f"{case}.toml", *QUIET, *settings)

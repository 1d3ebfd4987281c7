"""Run a case, and write its history, fields and plots."""

import argparse
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

import torch
from tqdm import tqdm

from tvtorch import command
from tvtorch.devices import choose_device
from tvtorch.errors import SolveError, naming
from tvtorch.files.inputs.case import Case, built_in_cases, read_case
from tvtorch.files.results import run_folder
from tvtorch.files.results.history import read_history
from tvtorch.files.results.run_folder import RunFolder, results_in
from tvtorch.scheme.simulation import Simulation, review


def main(argv: Sequence[str] | None = None) -> int:
    cases = "\n".join(f"  {name:14}{about}" for name, about in built_in_cases().items())
    parser = command.make_parser("simulate", __doc__, f"built-in cases:\n{cases}")
    parser.add_argument("case", metavar="CASE", help="a TOML file, or the name of a built-in case")
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="the folder for the results (default: out/CASE)"
    )
    command.add_overrides(parser)
    parser.add_argument("--device", default="cpu", help="cpu (the default), cuda or cuda:N")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--resume", action="store_true", help="go on from the checkpoint in DIR")
    mode.add_argument("--overwrite", action="store_true", help="replace earlier results in DIR")
    mode.add_argument(
        "--check", action="store_true", help="check the case and draw its mesh, but do not solve"
    )
    return command.run(parser, _act, argv)


def _act(arguments: argparse.Namespace) -> None:
    device = choose_device(arguments.device)
    with _noting_warnings() as warned:
        case = read_case(arguments.case, arguments.overrides)
    out = arguments.out or _default_folder(
        case, fresh=not (arguments.resume or arguments.overwrite or arguments.check)
    )
    if arguments.check:
        report = _check(case, out)
    else:
        flags = {name: getattr(arguments, name) for name in ("resume", "overwrite", "quiet")}
        simulation = run_case(case, out, device=device, warned=warned, **flags)
        report = f"{simulation.step} steps in {simulation.stepping_seconds:.1f} s. The results are in {out}"
    if not arguments.quiet:
        print(report)


def _default_folder(case: Case, *, fresh: bool) -> Path:
    """out/NAME, out/NAME-2, …: the first that holds no results if `fresh`, else the last that does."""
    used = None
    for number in count(1):
        folder = Path("out", case.path.stem + (f"-{number}" if number > 1 else ""))
        if not results_in(folder):
            break
        used = folder
    return folder if fresh or used is None else used


@torch.no_grad()
def run_case(
    case: Case,
    out: Path,
    *,
    device: str | torch.device = "cpu",
    resume: bool = False,
    overwrite: bool = False,
    quiet: bool = False,
    warned: Sequence[str] = (),
) -> Simulation:
    """Solve a case into the folder `out`. A failure is raised once the steps before it are saved.

    The summary also lists what was `warned` of while the case was read.
    """
    folder = RunFolder(out, case, resume=resume, overwrite=overwrite)
    with _noting_warnings() as noted:
        noted += warned
        with naming(case.path):
            simulation = Simulation(case.problem, case.time, case.solver, cycles=case.cycles, device=device)
        folder.open(simulation)
        try:
            # `None` shows the bar on a terminal only, and so keeps it out of log files.
            bar = tqdm(
                total=case.time.steps,
                initial=simulation.step,
                unit="step",
                leave=False,
                disable=quiet or None,
            )
            with bar, naming(case.path):
                for row in simulation:
                    folder.record(row, noted)
                    bar.update(simulation.step - bar.n)
        except (Exception, KeyboardInterrupt) as error:
            # If the disk or the memory is full, the earlier checkpoint stands.
            with suppress(OSError, MemoryError, RuntimeError):
                folder.close(str(error) or "interrupted", noted)
            if isinstance(error, SolveError):
                _plot(case, simulation, out)
            raise
        folder.close(None, noted)
    _plot(case, simulation, out)
    return simulation


@contextmanager
def _noting_warnings() -> Iterator[list[str]]:
    noted: list[str] = []
    show = warnings.showwarning

    def note(message: Warning | str, *details: Any, **named: Any) -> None:
        noted.append(str(message))
        show(message, *details, **named)

    warnings.showwarning = note
    try:
        yield noted
    finally:
        warnings.showwarning = show


def _plot(case: Case, simulation: Simulation, out: Path) -> None:
    if not case.output.plots:
        return
    # Importing matplotlib takes a second, which runs without plots are spared.
    from tvtorch.plots.cycles import plot_cycles
    from tvtorch.plots.fields import plot_fields
    from tvtorch.plots.history import plot_history

    history = read_history(out / run_folder.HISTORY)
    path, logarithmic = out / run_folder.HISTORY_PLOT, case.time.growth > 1
    if simulation.loops is not None and len(simulation.loops):
        plot_cycles(path, history, simulation.loops.numpy(force=True), logarithmic=logarithmic)
    else:
        plot_history(path, history, logarithmic=logarithmic)
    nodal = {name: values.numpy(force=True) for name, values in simulation.nodal_fields().items()}
    cells = {name: values.numpy(force=True) for name, values in simulation.cell_fields().items()}
    plot_fields(out / run_folder.FIELDS_PLOT, case.problem.mesh, history, nodal, cells)


def _check(case: Case, out: Path) -> str:
    from tvtorch.plots.problem import plot_problem

    mesh = case.problem.mesh
    with naming(case.path):
        review(case.problem, case.time, case.cycles)
    out.mkdir(parents=True, exist_ok=True)
    plot_problem(out / "mesh.png", case.problem, case.time.end)
    facets = "edges" if mesh.dimension == 2 else "faces"
    size = f"{len(mesh.cells):,} cells, {len(mesh.points):,} nodes"
    return "\n".join([
        f"The case is valid: {size}, {case.time.steps:,} steps.",
        f"The mesh spans {mesh.span()}.",
        *(f"  side {name!r}: {len(side.nodes):,} nodes, {len(side.facets):,} {facets}"
          for name, side in mesh.sides.items()),
        *(f"  region {name!r}: {len(cells):,} cells" for name, cells in mesh.regions.items()),
        f"It is drawn in {out / 'mesh.png'}",
    ])  # fmt: skip


if __name__ == "__main__":
    command.exit_with(main)

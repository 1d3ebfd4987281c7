"""The cases in `faults/`, and the warnings that a run gives."""

import warnings
from pathlib import Path

import tvtorch as tv

FAULTS = Path(__file__).parent / "faults"


def fault(name, *overrides):
    return tv.read_case(FAULTS / f"{name}.toml", overrides)


def noting(run):
    """What `run` returns, and its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = run()
    return result, [str(warning.message) for warning in caught if warning.category is tv.ModelWarning]


def warnings_of(run):
    return noting(run)[1]


def warnings_before_the_run(case):
    return warnings_of(lambda: tv.Simulation(case.problem, case.time, case.solver, cycles=case.cycles))

"""From a case file to a problem that is ready to solve."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch

from tvtorch.errors import InputError, naming, suggestion
from tvtorch.files.inputs.case_schema import CaseFile, OutputTable
from tvtorch.files.inputs.mesh_schema import build_mesh
from tvtorch.files.laboratory.load_history import LoadFile, read_load_history
from tvtorch.files.laboratory.units import Unit, find_unit
from tvtorch.files.materials.material_schema import build_material
from tvtorch.files.schema import Section, read_toml, validate
from tvtorch.materials.material import Material
from tvtorch.problem.conditions import KEYS, Condition
from tvtorch.problem.obstacles import SHAPES
from tvtorch.problem.problem import Problem
from tvtorch.problem.settings import Cycles, Solver, Time
from tvtorch.problem.values import InKelvin
from tvtorch.scheme.simulation import Result, solve

_BUILT_IN = Path(__file__).parents[2] / "cases"
# The keys that take a unit, by its kind.
_KINDS = {
    "temperature": r"initial\.temperature|temperature\[\d+\]\.value|.*\.ambient",
    "length": r".*\.u[xyz]",
    "stress": r".*\.g[xyz]|pressure\[\d+\]\.value",
}


@dataclass(frozen=True)
class Case:
    """A case file, read and checked. `resolved` holds its tables with overrides and defaults filled in."""

    path: Path
    problem: Problem
    time: Time
    solver: Solver
    output: OutputTable
    resolved: dict[str, Any]
    cycles: Cycles | None = None

    def solve(self, material: Material | None = None, *, device: str | torch.device = "cpu") -> Result:
        """Run it without writing files, if you like with another `material` in all cells."""
        problem = self.problem if material is None else self.problem.made_of(material)
        return solve(problem, self.time, self.solver, cycles=self.cycles, device=device)


def built_in_cases() -> dict[str, str]:
    """Their names, with the comments on their first lines."""
    paths = sorted(_BUILT_IN.glob("*.toml"))
    return {path.stem: path.read_text("utf-8").partition("\n")[0].lstrip("# ") for path in paths}


def read_case(source: str | Path, overrides: Iterable[str] = ()) -> Case:
    """The case in a TOML file or of a built-in name, after each `KEY=VALUE` of `overrides`."""
    path = Path(source)
    with naming(source):
        if not path.is_file() and not path.suffix:
            if str(source) not in (names := built_in_cases()):
                raise InputError(f"there is no such file or built-in case. {suggestion(str(source), names)}")
            path = _BUILT_IN / f"{source}.toml"
        tables = validate(CaseFile, read_toml(path, [overrides] if isinstance(overrides, str) else overrides))
        time, solver = Time(**tables.time.model_dump()), Solver(**tables.solver.model_dump())
        cycles = Cycles(**tables.cycles.model_dump())._fitted_to(time)[0] if tables.cycles else None
        problem = _problem(tables, path.parent)
        problem.check(time)
    return Case(path, problem, time, solver, tables.output, tables.model_dump(exclude_none=True), cycles)


def _problem(tables: CaseFile, folder: Path) -> Problem:
    material = build_material(tables.material, folder) if tables.material else None
    _refuse_repeats("region", "on", [region.on for region in tables.region])
    _refuse_repeats("probe", "name", [probe.name for probe in tables.probe])
    regions = {
        region.on: build_material(region.material, folder, f"region[{number}].material")
        for number, region in enumerate(tables.region)
    }
    initial = _given(tables.initial.temperature, "initial.temperature", folder)
    conditions, probes = list(_conditions(tables, folder)), {probe.name: probe.at for probe in tables.probe}
    return Problem(build_mesh(tables.mesh, folder), material, initial, conditions, probes, regions)


def _conditions(tables: CaseFile, folder: Path) -> Iterator[Condition]:
    for kind, key in KEYS.items():
        found = getattr(tables, key)
        entries = {f"{key}[{k}]": e for k, e in enumerate(found)} if isinstance(found, list) else {key: found}
        for place, entry in entries.items():
            if entry is not None:
                yield kind(**{name: _given(value, f"{place}.{name}", folder) for name, value in entry})


def _given(value: Any, key: str, folder: Path) -> Any:
    if not isinstance(value, dict) or key.rpartition(".")[2] in SHAPES:
        return value
    with naming(key):
        if "file" in value or "value" not in value:
            return read_load_history(validate(LoadFile, value), folder)
        quantity = validate(_Quantity, value)
        kind = next((kind for kind, keys in _KINDS.items() if re.fullmatch(keys, key)), None)
        if kind is None:
            raise InputError(
                "only temperatures, displacements and stresses take a unit; give the number in SI"
            )
        unit = find_unit(quantity.unit, kind)
        converted = _converted(quantity.value, unit)
        return InKelvin(converted) if unit.kind == "temperature" else converted


class _Quantity(Section):
    value: float | str | list[list[float]]
    unit: str


def _converted(value: float | str | list[list[float]], unit: Unit) -> Any:
    """A number, an expression or a table in SI."""
    if isinstance(value, str):
        return f"({value})*{unit.scale!r} + {unit.offset!r}"
    if isinstance(value, list):
        return [[*row[:1], *(_converted(level, unit) for level in row[1:])] for row in value]
    return value * unit.scale + unit.offset


def _refuse_repeats(table: str, key: str, names: list[str]) -> None:
    for number, name in enumerate(names):
        if names.index(name) < number:
            raise InputError(f"{table}[{number}].{key}: {name!r} is used twice; change one of them")

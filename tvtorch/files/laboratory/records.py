"""Records of homogeneous tests in CSV: read as laboratories save them, and written in the standard form."""

import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from tvtorch.errors import InputError, ModelWarning, naming, require_choice, suggestion
from tvtorch.fem.q1 import Array
from tvtorch.files.laboratory.columns import Column, TableFile, require_order
from tvtorch.files.laboratory.measures import StressColumn, StretchColumn
from tvtorch.files.laboratory.table import Row, Table, fold
from tvtorch.files.laboratory.thinning import select_rows, thin
from tvtorch.files.schema import validate
from tvtorch.files.text import plain_text, write_csv
from tvtorch.specimens.specimen import COLUMNS, MODES, Specimen

_MODES = {fold(mode): mode for mode in MODES}
_UNDEFORMED = {"stress": 0.0, "shear_stress": 0.0, "stretch": 1.0, "lateral_stretch": 1.0, "shear": 0.0}
_KINDS = {"time": "time", "rate": "rate", "temperature": "temperature", "shear": "strain"}


class DataEntry(TableFile):
    """One `[[data]]` entry of a recipe. Each quantity is by default the column that has its name."""

    thermal: Literal["insulated", "prescribed"] = "insulated"
    control: Literal["stress", "stretch"] = "stress"
    mode: str | None = None
    test: Column = Column()
    time: Column = Column()
    rate: Column | None = None
    stress: StressColumn = StressColumn()
    stretch: StretchColumn = StretchColumn()
    lateral_stretch: StretchColumn = StretchColumn()
    temperature: Column = Column()
    shear: Column = Column()
    shear_stress: StressColumn = StressColumn()
    max_rows: int = Field(500, ge=16)

    @model_validator(mode="after")
    def _check_choices(self) -> Self:
        if self.mode is not None:
            require_choice("mode", self.mode, MODES)
        if self.rate is not None and self.time != Column():
            raise ValueError("give time or rate, not both")
        for key in ("test", "time"):
            if getattr(self, key).value is not None:
                raise ValueError(f"{key}: give the name of a column, or its number as {{ column = 1 }}")
        return self

    def columns(self) -> dict[str, Column]:
        """All columns that may be read, by their keys."""
        return {key: column for key, column in self if isinstance(column, Column)} | {"mode": Column()}

    def kind(self, key: str) -> str:
        """The kind of unit that a quantity has."""
        return _KINDS.get(key) or getattr(self, key).kind


def read_specimens(path: str | Path, **keys: Any) -> list[Specimen]:
    """The tests in a table of creep data. The `keys` are those of a recipe's `[[data]]` entry."""
    return read_entry(validate(DataEntry, {"file": str(path), **keys}), Path())


def read_entry(entry: DataEntry, folder: Path) -> list[Specimen]:
    """The tests of an entry whose file is named relative to `folder`, in the order of the file."""
    with naming(entry.file):
        table = entry.read(folder, entry.columns())
        for key in (*COLUMNS, "rate") if entry.rate else COLUMNS:
            with naming(key):
                getattr(entry, key).check_unit(key, entry.kind(key), table)
        specimens = []
        for name, rows in _tests(entry, table).items():
            with naming(f"test {name!r}"):
                specimens.append(thin(_specimen(entry, table, name, rows), entry.max_rows))
        position = table.find(entry.temperature.source("temperature"))
    unit = entry.temperature.unit or (position is not None and table.unit(position))
    if not unit and max(specimen.temperature.max() for specimen in specimens) < 150:
        _warn(entry, 'temperatures are below 150 K; confirm with temperature.unit = "K", or set it to "°C"')
    return specimens


def write_specimens(path: Path, specimens: Sequence[Specimen]) -> None:
    """Write the standard CSV, at full precision."""
    names = [key for key in COLUMNS if any(getattr(s, key) is not None for s in specimens)]

    def rows(specimen: Specimen) -> Iterator[list[str | float]]:
        columns = [getattr(specimen, key) for key in names]
        cells = [[""] * len(specimen.time) if c is None else c.tolist() for c in columns]
        return ([specimen.name, specimen.mode, *row] for row in zip(*cells, strict=True))

    write_csv(path, ["test", "mode", *names], (row for specimen in specimens for row in rows(specimen)))


def _tests(entry: DataEntry, table: Table) -> dict[str, list[Row]]:
    if entry.test.column is None and table.find("test") is None:
        return {Path(entry.file).stem: table.rows}
    with naming("test"):
        position = table.require(entry.test.source("test"))
    tests: dict[str, list[Row]] = {}
    for row in table.rows:
        if not row.cell(position):
            raise table.refusal(row, position, "the cell is empty; label the test in every row")
        tests.setdefault(plain_text(row.cell(position)), []).append(row)
    return tests


def _mode(entry: DataEntry, table: Table, rows: list[Row]) -> str:
    if entry.mode is not None:
        return entry.mode
    if (position := table.find("mode")) is None:
        raise InputError(f"there is no column 'mode'; add the key mode, one of: {', '.join(MODES)}")
    modes = set()
    for word, row in {row.cell(position): row for row in reversed(rows)}.items():
        if fold(word) not in _MODES:
            raise table.refusal(row, position, f"{word!r} is not a mode. {suggestion(word, MODES)}")
        modes.add(_MODES[fold(word)])
    if len(modes) > 1:
        raise InputError(f"it is both {' and '.join(sorted(modes))}; give each test a label of its own")
    return modes.pop()


def _specimen(entry: DataEntry, table: Table, name: str, rows: list[Row]) -> Specimen:
    mode = _mode(entry, table, rows)
    values = _measurements(entry, table, rows, mode)
    driven = "shear" if mode == "shear" else "stretch"
    if entry.rate is not None:
        values["time"] = _time_from_rate(values[driven], _UNDEFORMED[driven], values.pop("rate"))
    deformation = values[driven] - _UNDEFORMED[driven]
    advice = "Name a column of total time, tell the tests apart with test, or stop earlier with lines"
    require_order(values["time"], rows, advice)
    if _lacks_start(values["time"], deformation, entry, name):
        values = {key: np.r_[_UNDEFORMED.get(key, column[0]), column] for key, column in values.items()}
        values["time"][0] = 0
    columns: dict[str, Any] = values
    specimen = Specimen(name, mode, control=entry.control, thermal=entry.thermal, **columns)
    # Of the rows at one time, only the first ends an interval over which a stress has acted.
    distinct = np.flatnonzero(np.r_[True, np.diff(specimen.time) > 0])
    if len(distinct) < 2:
        raise InputError(f"line {rows[0].line}: a test needs rows at two times or more")
    return select_rows(specimen, distinct)


def _measurements(entry: DataEntry, table: Table, rows: list[Row], mode: str) -> dict[str, Array]:
    """The columns that a mode needs, as stretches and nominal stresses in SI."""
    keys = ["time" if entry.rate is None else "rate", "stress", "temperature"]
    keys += {"shear": ["shear"], "tension-shear": ["stretch", "shear", "shear_stress"]}.get(mode, ["stretch"])
    lateral = table.find("lateral_stretch")
    filled = lateral is not None and any(row.cell(lateral) for row in rows)
    if mode != "shear" and (filled or entry.lateral_stretch != StretchColumn()):
        keys.append("lateral_stretch")
    values = {"stretch": np.ones(len(rows))}
    for key in keys:
        column = getattr(entry, key)
        with naming(key):
            if column.value is None and column.column is None and table.find(key) is None:
                raise _missing(key, table)
            values[key] = column.read(key, entry.kind(key), table, rows)
            _require_physical(key, values[key], rows)
    for key in values.keys() & {"stress", "shear_stress"}:
        if getattr(entry, key).measure == "true":
            values[key] = values[key] * _area_ratio(key, mode, values)
    return values


def _missing(key: str, table: Table) -> InputError:
    names = ", ".join(repr(name) for name in table.names if name) or "unnamed"
    other = {"time": "the rate of stretching with rate", "temperature": "a constant, temperature = 293.15"}
    return InputError(
        f'there is no column {key!r}. Name one with {key} = "NAME" or {{ column = NUMBER }}'
        + (f", or give {other[key]}" if key in other else "")
        + f". The columns are {names}"
    )


def _require_physical(key: str, values: Array, rows: list[Row]) -> None:
    advice = {
        "temperature": 'If it is not in kelvin, set unit = "°C"',
        "rate": "Give the size of the rate, also while unloading",
        "stretch": 'If it is a strain, set measure = "engineering-strain" or "true-strain", and its unit',
    }.get(key.removeprefix("lateral_"))
    wrong = ~((values > 0) & np.isfinite(values))
    if advice and wrong.any():
        i = wrong.argmax()
        raise InputError(f"line {rows[i].line}: {values[i]:g} is not a positive number. {advice}")
    if key.endswith("stretch") and not 0.3 < values[0] < 10:
        raise InputError(f"line {rows[0].line}: a test starts near 1, not at {values[0]:g}. {advice}")


def _area_ratio(key: str, mode: str, values: dict[str, Array]) -> Array:
    """Nominal over true stress. Without a lateral stretch, the volume is taken to be constant."""
    if mode == "tension-shear":
        raise InputError(f"{key}: mode tension-shear needs nominal stresses")
    stretch, lateral = values["stretch"], values.get("lateral_stretch")
    if lateral is None:
        return 1 / stretch
    return lateral if mode == "plane-strain" else lateral * (lateral if mode == "uniaxial" else stretch)


def _time_from_rate(path: Array, start: float, rate: Array) -> Array:
    """The time that it takes to follow `path` from `start`. A first row close to `start` is moved onto it."""
    if abs(path[0] - start) < np.median(np.abs(np.diff(path, prepend=start))) / 2:
        path[0] = start
    return np.cumsum(np.abs(np.diff(path, prepend=start)) / rate)


def _lacks_start(time: Array, deformation: Array, entry: DataEntry, name: str) -> bool:
    """Whether the first row comes after the undeformed state, which then belongs at time 0."""
    start = abs(deformation[0])
    if start < 1e-12 or len(time) < 2:
        return False
    if 0 < time[0] <= 10 * (time[time > time[0]].min(initial=np.inf) - time[0]):
        return True
    # Anything less may be noise on a first row that is undeformed.
    if start < 0.1 * np.abs(deformation).max():
        return False
    taken = "an undeformed row was added at time 0" if time[0] > 0 else "it is taken as undeformed"
    _warn(entry, f"test {name!r} starts with a strain of {deformation[0]:.3g} at time {time[0]:g}; {taken}")
    return bool(time[0] > 0)


def _warn(entry: DataEntry, message: str) -> None:
    warnings.warn(f"{entry.file}: {message}", ModelWarning, stacklevel=3)

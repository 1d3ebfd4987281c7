"""The specification of simulated data: a material, and the tests to put it through."""

from collections.abc import Iterator
from itertools import product
from math import prod
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from tvtorch.errors import require_choice
from tvtorch.files.materials.material_schema import MaterialTable
from tvtorch.files.schema import Section
from tvtorch.specimens.programme import planned, schedule
from tvtorch.specimens.specimen import MODES, Specimen

MAX_ROWS = 10_000_000

_ONE_OR_MORE = (
    Field(min_length=1),
    BeforeValidator(lambda value: value if isinstance(value, list) else [value]),
)
Names = Annotated[list[str], *_ONE_OR_MORE]
Numbers = Annotated[list[float], *_ONE_OR_MORE]
Positives = Annotated[list[Annotated[float, Field(gt=0)]], *_ONE_OR_MORE]

# The keys that give the axial load and the shear load of a mode, under each control.
_LOADS = {
    "stress": {"shear": (None, "stress"), "tension-shear": ("stress", "shear_stress")},
    "stretch": {"shear": (None, "shear"), "tension-shear": ("stretch", "shear")},
}


class Series(Section):
    """One `[[tests]]` entry: a test for each combination of its modes, loads, durations and temperatures."""

    mode: Names
    temperature: Positives
    duration: Positives
    stress: Numbers | None = None
    shear_stress: Numbers | None = None
    stretch: Positives | None = None
    shear: Numbers | None = None
    recovery: float = Field(default=0.0, ge=0)
    rows: int = Field(90, ge=3, le=100_000)
    growth: float = Field(10.0, ge=1, le=1e9)

    def load_keys(self, mode: str, control: str) -> tuple[str | None, str | None]:
        """The keys of the axial load and of the shear load; None where the mode has none."""
        return _LOADS[control].get(mode, (control, None))

    def check(self, control: str) -> None:
        """Refuse loads that are missing, or that no mode would use."""
        for mode in self.mode:
            require_choice("mode", mode, MODES)
        needed = {key: mode for mode in self.mode for key in self.load_keys(mode, control)}
        for key in ("stress", "shear_stress", "stretch", "shear"):
            if key not in needed and getattr(self, key) is not None:
                raise ValueError(f"{key}: these modes do not use it under control = {control!r}")
        for load, mode in needed.items():
            if load and getattr(self, load) is None:
                raise ValueError(f"{load}: mode {mode} needs it under control = {control!r}; add it")

    def choices(self, mode: str, control: str) -> list[list[float]]:
        """The axial loads, shear loads, durations and temperatures of a mode."""
        loads = [getattr(self, key) if key else [0.0] for key in self.load_keys(mode, control)]
        return [*loads, self.duration, self.temperature]


class Noise(Section):
    """Gaussian noise on each simulated column, with a deviation of `level` times the range of its change."""

    level: float = Field(default=0.0, ge=0, le=0.2)
    seed: int = Field(default=0, ge=0)


class Specification(Section):
    """A whole specification file."""

    material: MaterialTable
    tests: list[Series] = Field(min_length=1)
    control: Literal["stress", "stretch"] = "stress"
    thermal: Literal["insulated", "prescribed"] = "insulated"
    adiabatic: Literal["tangent", "secant"] = "tangent"
    noise: Noise = Noise()

    @model_validator(mode="after")
    def _check_tests(self) -> Self:
        rows = 0
        for number, series in enumerate(self.tests):
            try:
                series.check(self.control)
            except ValueError as error:
                raise ValueError(f"tests[{number}].{error}") from None
            rows += series.rows * sum(prod(map(len, series.choices(m, self.control))) for m in series.mode)
        if rows > MAX_ROWS:
            raise ValueError(f"tests: {rows:,} rows are more than the limit of {MAX_ROWS:,}; split the file")
        return self

    def specimens(self) -> list[Specimen]:
        """The tests, with only their imposed columns filled in. They are named by mode and number."""
        return [
            planned(f"{mode}-{number}", mode, self.control, self.thermal, **settings)
            for number, (mode, settings) in enumerate(self._settings(), 1)
        ]

    def _settings(self) -> Iterator[tuple[str, dict[str, Any]]]:
        for series in self.tests:
            for mode in series.mode:
                for axial, shear, duration, temperature in product(*series.choices(mode, self.control)):
                    time, loading = schedule(duration, series.recovery, series.rows, series.growth)
                    loads = {"axial": axial, "shear": shear, "temperature": temperature}
                    yield mode, {"time": time, "loading": loading, **loads}

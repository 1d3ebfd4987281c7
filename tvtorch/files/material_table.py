"""The `[material]` table that cases, recipes and data specifications share."""

import inspect
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import create_model

from tvtorch.errors import InputError, naming, require_choice
from tvtorch.files.schema import Section, validate
from tvtorch.materials.catalogue import MODELS
from tvtorch.materials.material import KINDS, Material
from tvtorch.materials.parts import Number, Part, file_key


class MaterialTable(Section):
    """A material file, or the parts one by one. Parts beside a file take the place of its own."""

    file: str | None = None
    elastic: dict[str, Any] | None = None
    coupling: dict[str, Any] | None = None
    viscosity: dict[str, Any] | None = None
    conductivity: dict[str, Any] | None = None
    second_gradient: dict[str, Any] | None = None


def build_material(table: MaterialTable, folder: Path, key: str = "material") -> Material:
    """The material of a table that stands under `key` in a file in `folder`."""
    parts: dict[str, Any] = {}
    for kind in KINDS:
        with naming(f"{key}.{kind}"):
            if (entry := getattr(table, kind)) is not None:
                parts[kind] = build_part(kind, entry)
            elif kind not in parts and kind != "second_gradient":
                raise InputError(
                    f"this part is required, such as {{ model = {next(iter(MODELS[kind]))!r}, … }}"
                )
    with naming(key):
        return Material(**parts)


def build_part(kind: str, entry: dict[str, Any]) -> Part:
    """A part from `{ model = ..., parameters }`."""
    if not isinstance(entry.get("model"), str):
        raise InputError(f"add a model, one of: {', '.join(MODELS[kind])}")
    require_choice("model", entry["model"], MODELS[kind])
    part = MODELS[kind][entry["model"]]
    values = validate(_schema(part), entry)
    return part(**{name: getattr(values, file_key(name)) for name in _arguments(part)})


def describe_part(part: Part) -> dict[str, Any]:
    """The inverse of `build_part`."""
    return {"model": part.model} | {file_key(name): value for name, value in part.arguments().items()}


def _arguments(part: type[Part]) -> dict[str, inspect.Parameter]:
    return dict(list(inspect.signature(part.__init__).parameters.items())[1:])


@cache
def _schema(part: type[Part]) -> type[Section]:
    fields: dict[str, Any] = {
        file_key(name): (
            float if p.annotation == Number else p.annotation,
            ... if p.default is p.empty else p.default,
        )
        for name, p in _arguments(part).items()
    }
    return create_model(part.__name__, __base__=Section, model=(str, ...), **fields)

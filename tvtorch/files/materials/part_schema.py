"""One part of a material as files spell it: `{ model = ..., parameters }`."""

import inspect
from typing import Any

from pydantic import create_model

from tvtorch.errors import InputError, require_choice
from tvtorch.files.schema import Section, validate
from tvtorch.materials.catalogue import MODELS
from tvtorch.materials.parts import Number, Part, file_key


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
    given = {file_key(name): value for name, value in part.arguments().items() if value is not None}
    return {"model": part.model} | given


def _arguments(part: type[Part]) -> dict[str, inspect.Parameter]:
    return dict(list(inspect.signature(part.__init__).parameters.items())[1:])


def _schema(part: type[Part]) -> type[Section]:
    fields: dict[str, Any] = {
        file_key(name): (
            {Number: float, Number | None: float | None}.get(p.annotation, p.annotation),
            ... if p.default is p.empty else p.default,
        )
        for name, p in _arguments(part).items()
    }
    return create_model(part.__name__, __base__=Section, model=(str, ...), **fields)

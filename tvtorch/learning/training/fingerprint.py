"""Knowing a job again, so that only the same one is resumed."""

import hashlib
import inspect
import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from torch import Tensor

from tvtorch.materials.material import Material
from tvtorch.materials.networks.network import Network
from tvtorch.materials.parts import Part
from tvtorch.specimens.small_strain import Record


def fingerprint(material: Material, specimens: Sequence[Record], settings: Mapping[str, Any]) -> str:
    """A digest that changes with the material, the tests or the settings. Stored checkpoints hold it."""
    parts = {kind: _describe(part) for kind, part in material.named_children() if isinstance(part, Part)}
    tests = [_chosen(type(specimen), vars(specimen)) for specimen in specimens]
    text = json.dumps([parts, tests, settings], sort_keys=True, default=_spelt)
    return hashlib.sha256(text.encode()).hexdigest()


def _describe(part: Part) -> list[Any]:
    # Random starting weights are left out, as their last digits differ between machines.
    weights = part.weights() if isinstance(part, Network) and part.trained else {}
    model, arguments = getattr(part, "model", type(part).__name__), _chosen(type(part), part.arguments())
    return [model, arguments, weights, *sorted(part.left_out)]


def _chosen(kind: type, arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments that are not at their defaults, so that adding an argument changes no fingerprint."""
    defaults = {name: parameter.default for name, parameter in inspect.signature(kind).parameters.items()}
    return {
        name: value
        for name, value in arguments.items()
        if type(value) is not type(defaults.get(name)) or value != defaults.get(name)
    }


def _spelt(value: object) -> str:
    """What JSON cannot hold, as text."""
    if isinstance(value, Part):
        return json.dumps(_describe(value), sort_keys=True, default=_spelt)
    array = value.numpy(force=True) if isinstance(value, Tensor) else value
    if isinstance(array, np.ndarray):
        return hashlib.sha256(array.astype("<f8").tobytes()).hexdigest()
    return repr(value)

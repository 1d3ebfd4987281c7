"""The state of a training in one safetensors file."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from torch import Tensor

from tvtorch.errors import InputError, naming
from tvtorch.files.tensor_file import read_tensors, write_tensors
from tvtorch.materials.material import Material
from tvtorch.specimens.specimen import Specimen

FORMAT = "training checkpoint"
VERSION = 1


def fingerprint(material: Material, specimens: Sequence[Specimen], settings: object) -> str:
    """A digest that changes with the material, the tests, or the `repr` of the settings."""
    digest = hashlib.sha256(f"{material}{settings!r}".encode())
    for tensor in material.state_dict().values():
        digest.update(tensor.cpu().numpy().tobytes())
    for specimen in specimens:
        for value in vars(specimen).values():
            digest.update(value.tobytes() if isinstance(value, np.ndarray) else repr(value).encode())
    return digest.hexdigest()


def write_checkpoint(path: Path, state: dict[str, Any], fingerprint: str) -> None:
    """Write nested dictionaries and lists of tensors and plain values."""
    tensors: dict[str, Tensor] = {}

    def encode(value: Any) -> Any:
        if isinstance(value, Tensor):
            tensors[str(len(tensors))] = value
            return {"tensor": str(len(tensors) - 1)}
        # As pairs, because JSON would turn keys that are numbers into text.
        if isinstance(value, dict):
            return {"items": [[key, encode(item)] for key, item in value.items()]}
        return [encode(item) for item in value] if isinstance(value, list | tuple) else value

    write_tensors(path, FORMAT, VERSION, {"fingerprint": fingerprint, "state": encode(state)}, tensors)


def read_checkpoint(path: Path, fingerprint: str) -> dict[str, Any]:
    """What `write_checkpoint` wrote, provided that it was for the same fit."""
    with naming(path):
        content, tensors = read_tensors(path, FORMAT, VERSION)
        if content["fingerprint"] != fingerprint:
            raise InputError(
                "the recipe or its data have changed since this checkpoint, and only fit.epochs may; "
                "undo the change, or train afresh"
            )

    def decode(value: Any) -> Any:
        if isinstance(value, dict):
            return (
                tensors[value["tensor"]] if "tensor" in value else {k: decode(v) for k, v in value["items"]}
            )
        return [decode(item) for item in value] if isinstance(value, list) else value

    return decode(content["state"])

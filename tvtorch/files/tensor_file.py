"""Safetensors files with a JSON header that names their format and version, and a checksum."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from safetensors import SafetensorError
from safetensors.torch import load, save
from torch import Tensor

from tvtorch.errors import InputError
from tvtorch.files.text import read_bytes, replacing

_KEY = "tvtorch"


def write_tensors(path: Path, kind: str, version: int, content: Any, tensors: Mapping[str, Tensor]) -> None:
    """Write `tensors` and whatever JSON can hold in `content`, whole or not at all."""
    tensors = {name: tensor.detach().cpu().contiguous().clone() for name, tensor in tensors.items()}
    header = {"format": kind, "version": version, "content": content, "sha256": _digest(content, tensors)}
    with replacing(path) as scratch:
        scratch.write_bytes(save(tensors, {_KEY: json.dumps(header)}))


def read_tensors(path: Path, kind: str, version: int) -> tuple[Any, dict[str, Tensor]]:
    """The content and the tensors of a file of this `kind`, written by `version` or an earlier one."""
    raw = read_bytes(path)
    try:
        tensors = load(raw)
        # The library reads metadata only from files that it maps into memory, which locks them.
        metadata = json.loads(raw[8 : 8 + int.from_bytes(raw[:8], "little")])["__metadata__"]
        header = json.loads(metadata[_KEY])
        if header["format"] != kind:
            raise KeyError(kind)
        newer = header["version"] > version
        intact = newer or header["sha256"] == _digest(header["content"], tensors)
    except (SafetensorError, ValueError, KeyError, TypeError, RuntimeError):
        raise InputError(
            f"this is not a tvtorch {kind} file, or it is damaged; copy or make it again"
        ) from None
    if newer:
        raise InputError(
            f"the file has format version {header['version']}, but this tvtorch reads up to {version}; "
            "upgrade tvtorch"
        )
    if not intact:
        raise InputError("the file is damaged: its checksum does not match; copy or make it again")
    return header["content"], tensors


def _digest(content: Any, tensors: Mapping[str, Tensor]) -> str:
    digest = hashlib.sha256(json.dumps(content).encode())
    for name in sorted(tensors):
        digest.update(f"{name}{tuple(tensors[name].shape)}".encode() + tensors[name].numpy().tobytes())
    return digest.hexdigest()

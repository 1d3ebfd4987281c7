"""The checkpoint that `--resume` continues from: tensors and JSON, and no pickle."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from torch import Tensor

from tvtorch.errors import InputError, naming
from tvtorch.files.tensor_file import read_tensors, write_tensors

FORMAT = "checkpoint"
VERSION = 1


class Checkpoint(NamedTuple):
    """A simulation's `snapshot`, with the bytes of history and the (step, time) of fields written up to it.

    `case` holds the resolved tables and the digests of the files that they name.
    """

    case: dict[str, Any]
    history_size: int
    frames: tuple[tuple[int, float], ...]
    snapshot: dict[str, Tensor]


def write_checkpoint(path: Path, checkpoint: Checkpoint) -> None:
    content = checkpoint._asdict()
    snapshot = content.pop("snapshot")
    write_tensors(path, FORMAT, VERSION, content, snapshot)


def read_checkpoint(path: Path, case: dict[str, Any]) -> Checkpoint:
    """The checkpoint, if it belongs to this `case` or to one that differs only by an earlier end."""
    with naming(path):
        content, snapshot = read_tensors(path, FORMAT, VERSION)
        for key, was, now in _differences(content["case"], case, ""):
            if key == "time.end" and now > was:
                continue
            change = "has changed" if key.startswith("files.") else f"was {was!r:.60}, and is now {now!r:.60}"
            raise InputError(
                f"cannot resume a changed case: {key.removeprefix('files.')} {change}. "
                "Only time.end may grow; otherwise add --overwrite or choose another --out"
            )
    return Checkpoint(case, content["history_size"], tuple(map(tuple, content["frames"])), snapshot)


def _differences(was: Any, now: Any, key: str) -> Iterator[tuple[str, Any, Any]]:
    if isinstance(was, dict) and isinstance(now, dict):
        for name in was | now:
            yield from _differences(was.get(name), now.get(name), f"{key}.{name}".lstrip("."))
    elif isinstance(was, list) and isinstance(now, list) and len(was) == len(now):
        for number, pair in enumerate(zip(was, now, strict=True)):
            yield from _differences(*pair, f"{key}[{number}]")
    elif was != now:
        yield key, was, now

"""`history.csv`, which always ends with a whole row, and `loops.csv`."""

import csv
import io
import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from tvtorch.errors import InputError
from tvtorch.files.text import replacing, spreadsheet_text


class HistoryWriter:
    """Appends to the first `size` bytes of a file."""

    def __init__(self, path: Path, size: int) -> None:
        if size and (not path.is_file() or path.stat().st_size < size):
            raise InputError(f"{path} has lost rows since the checkpoint; restore it, or start again")
        self._file = path.open("ab", buffering=0)
        self._file.truncate(size)
        self.size = size

    def append(self, row: Mapping[str, Tensor]) -> None:
        numbers = torch.stack([value.double() for value in row.values()]).tolist()
        text = io.StringIO()
        if not self.size:
            csv.writer(text).writerow(map(spreadsheet_text, row))
        cells = (
            x if value.is_floating_point() else int(x) for x, value in zip(numbers, row.values(), strict=True)
        )
        data = (text.getvalue().replace("\r\n", "\n") + ",".join(map(repr, cells)) + "\n").encode()
        try:
            written = 0
            while written < len(data):
                written += self._file.write(data[written:])
        except OSError as error:
            self._file.truncate(self.size)
            raise OSError(error.errno, error.strerror, self._file.name) from None
        self.size += len(data)

    def sync(self) -> None:
        os.fsync(self._file.fileno())

    def close(self) -> None:
        self._file.close()


def write_loops(path: Path, loops: Tensor) -> None:
    """`loops` (k, steps, 3) has the time, displacement and force at each step of some periods."""
    lines = ["cycle,time,displacement,force"]
    for loop in loops.tolist():
        cycle = round(loop[-1][0] / (len(loop) * (loop[1][0] - loop[0][0])))
        lines += [",".join(map(repr, [cycle, *row])) for row in loop]
    with replacing(path) as scratch:
        scratch.write_text("\n".join(lines) + "\n", newline="\n")


def read_history(path: Path) -> dict[str, np.ndarray]:
    """The columns (rows,) by name."""
    with path.open(encoding="utf-8", newline="") as file:
        names = next(csv.reader(file))
        return dict(zip(names, np.loadtxt(file, delimiter=",", ndmin=2).T, strict=True))

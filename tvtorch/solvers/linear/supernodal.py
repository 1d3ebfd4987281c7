"""The supernodal LDLᵀ factorisation of rslab, the direct solver for meshes whose band is wide."""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from tvtorch.solvers.linear.fill import Fill
from tvtorch.solvers.linear.solver import Cost
from tvtorch.solvers.linear.sparsity import Indefinite, Sparsity
from tvtorch.solvers.memory import require_memory
from tvtorch.solvers.objective import Operator

# A factor only steers an iteration, so single precision serves until its solves err by this much.
_ROUGHEST = 0.02
# From this many operations for each entry of the matrix, nested dissection repays its slower analysis.
_DISSECTED = 1500
# From this many entries of the factor, its solves gain from further threads.
_PARALLEL = 500_000


class SupernodalLDLT:
    """Orders and analyses the pattern once. `double` is set when single precision has proved too rough."""

    def __init__(self, sparsity: Sparsity, expected: Fill) -> None:
        import rslab

        self._sparsity = sparsity
        self._factor: Any = None
        self._peaks: dict[str, int] = {}  # the bytes that a factorisation needs, by its precision
        self.double = _needs_double(sparsity)
        require_memory(64 * len(sparsity.columns))
        # The rows of the upper triangle are the columns of the lower one.
        self._upper = sparsity.rows() <= sparsity.columns
        starts = np.append(0, np.add.reduceat(self._upper, sparsity.starts[:-1], dtype=np.int64).cumsum())
        rows = sparsity.columns[self._upper]
        lower = sparse.csc_matrix((np.ones(len(rows), np.float32), rows, starts), (sparsity.size,) * 2)
        ordering = "metis" if expected.operations > _DISSECTED * len(sparsity.columns) else "amf"
        self._symbolic = rslab.analyze(lower, "ldlt", ordering=ordering, nemin=8, **_threads(0))
        self._fill = Fill(self._symbolic.factor_nnz, self._symbolic.estimate_memory()["factor_flops"])

    @staticmethod
    def predict(sparsity: Sparsity, fill: Fill, double: bool = False) -> Cost:
        entries, size = len(sparsity.columns), sparsity.size
        double = double or _needs_double(sparsity)
        return Cost(
            prepare=(0.017 * fill.operations + 8 * fill.entries) * (1.6 if double else 1) + 900 * size + 2e5,
            solve=(1.0 if double else 0.55) * fill.entries + 120 * size + 5e4,
            memory=(10 if double else 5) * fill.entries + 24 * entries,
            analysis=70 * entries + 2000 * size,
        )

    @property
    def cost(self) -> Cost:
        return self.predict(self._sparsity, self._fill, self.double)

    def prepare(self, values: Tensor, modes: Tensor) -> None:
        if not self.double:
            # In single precision, a matrix that is only ill-conditioned may look indefinite.
            try:
                self._factorise(values)
                self.double = not self._error(values) < _ROUGHEST
            except Indefinite:
                self.double = True
        if self.double:
            self._factorise(values)
        if not self._is_definite():
            raise Indefinite

    def precondition(self, rhs: Tensor) -> Tensor:
        array = rhs.cpu().numpy()
        size = max(array.max(), -array.min()) or 1.0
        self._free_the_cores()
        x = self._factor.solve(_scaled(array, 1 / size, self._factor.dtype))
        return torch.from_numpy(np.multiply(x, size / self._unit, dtype=np.float64)).to(rhs.device)

    solve = solve_closely = precondition

    def invert(self, values: Tensor) -> Operator:
        """The inverse of any regular matrix, in double precision. This gives up the present factor."""
        self.double = True
        self._factorise(values)
        matrix = self._sparsity.on_device(values)

        def inverse(rhs: Tensor) -> Tensor:
            x = self.solve(rhs)
            # Pivots are sought only within a supernode, which may cost digits that refinement wins back.
            for _ in range(2):
                x += self.solve(rhs - torch.mv(matrix, x))
            return x

        return inverse

    def _factorise(self, values: Tensor) -> None:
        self._factor, kind = None, "float64" if self.double else "float32"
        self._unit = values[self._sparsity.diagonal].abs().max().item() or 1.0
        triangle = _scaled(values.cpu().numpy()[self._upper], 1 / self._unit, kind)
        threads = _threads(self._fill.entries)
        if kind not in self._peaks:
            self._peaks[kind] = self._symbolic.memory_plan(kind, **threads)["peak_bytes"]
        require_memory(self._peaks[kind])
        self._free_the_cores()
        try:
            self._factor = self._symbolic.factor(triangle, **threads)
        except (RuntimeError, ValueError):  # a pivot is zero, or an entry is not finite
            raise Indefinite from None

    def _free_the_cores(self) -> None:
        """Dismiss torch's threads, which spin while they are idle and would slow those of rslab by half."""
        if self._fill.entries >= _PARALLEL and (pause := _openmp_pause()):
            pause(1)

    def _is_definite(self) -> bool:
        return bool(self._factor.inertia[0] == self._sparsity.size)

    def _error(self, values: Tensor) -> float:
        """How far a solve misses a uniform field. Round-off harms smooth fields most."""
        ones = values.new_ones(self._sparsity.size)
        return (self.solve(torch.mv(self._sparsity.on_device(values), ones)) - ones).abs().max().item()


def _needs_double(sparsity: Sparsity) -> bool:
    """The factor of a heat equation decays into subnormal singles, on which processors crawl."""
    return sparsity.width == 1


def _scaled(array: np.ndarray, factor: float, kind: str) -> np.ndarray:
    return np.multiply(array, factor, out=np.empty(len(array), kind), casting="same_kind")


def _threads(entries: float) -> dict[str, Any]:
    """As many as torch may use. The results are the same to the bit for any number."""
    threads = torch.get_num_threads()
    return {"threads": threads, "solve_par_min_work": 1 if threads > 1 and entries >= _PARALLEL else 2**60}


@cache
def _openmp_pause() -> Callable[[int], int] | None:
    """OpenMP's own call for that. The threads come back when they are next needed."""
    try:
        return ctypes.CDLL(torch._C.__file__).omp_pause_resource_all
    except (OSError, AttributeError):
        return None

"""How the tensors that a kernel takes and gives are spread over E cells of A nodes and Q Gauss points."""

from enum import Enum
from functools import lru_cache
from typing import NamedTuple

from torch import Tensor


class Layout(Enum):
    """As a result, each is summed over whatever it has no axis for, unless it is `LEAST`."""

    UNIFORM = "(…)"
    CELLS = "(…, E)"
    POINTS = "(…, Q, E)"
    NODES = "(N, …)"
    TABLE = "(…, Q, A)"
    CONNECTIVITY = "(A, E), of node numbers"
    LEAST = "(…), the least of all points"

    # Hashing the name, as enumerations do, would be much of the cost of a call.
    __hash__ = object.__hash__


class Argument(NamedTuple):
    """A tensor and its layout. Up to `jitter` is added to it where a new kernel is checked."""

    value: Tensor
    layout: Layout
    jitter: float = 0.0


class Port(NamedTuple):
    """A `layout`, and the `shape` that a tensor with it has for one point of one cell."""

    layout: Layout
    shape: tuple[int, ...]

    @classmethod
    def of(cls, tensor: Tensor, layout: Layout) -> "Port":
        """Nodal fields get a single node."""
        return _port(tensor.shape, layout)


@lru_cache(1024)
def _port(size: tuple[int, ...], layout: Layout) -> Port:
    shape = tuple(size)
    if layout is Layout.UNIFORM:
        return Port(layout, shape)
    if layout is Layout.POINTS:
        return Port(layout, (*shape[:-2], 1, 1))
    if layout is Layout.TABLE:
        return Port(layout, (*shape[:-2], 1, shape[-1]))
    return Port(layout, (1, *shape[1:]) if layout is Layout.NODES else (*shape[:-1], 1))

"""How the tensors that a kernel takes and gives are spread over E cells of A nodes and Q Gauss points."""

from enum import Enum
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


class Port(NamedTuple):
    """A `layout`, and the `shape` that a tensor with it has for one point of one cell."""

    layout: Layout
    shape: tuple[int, ...]

    @classmethod
    def of(cls, tensor: Tensor, layout: Layout) -> "Port":
        """Nodal fields get a single node."""
        shape = tuple(tensor.shape)
        if layout is Layout.UNIFORM:
            return cls(layout, shape)
        if layout is Layout.POINTS:
            return cls(layout, (*shape[:-2], 1, 1))
        if layout is Layout.TABLE:
            return cls(layout, (*shape[:-2], 1, shape[-1]))
        return cls(layout, (1, *shape[1:]) if layout is Layout.NODES else (*shape[:-1], 1))

"""From what a user gives for a parameter to a tensor or a field, and the limits on its values."""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor, nn

from tvtorch.errors import InputError, naming
from tvtorch.materials.constants import file_key
from tvtorch.materials.fields import ExpressionField, Field, FunctionField

# Which values are allowed, and what the parameter "must" therefore do.
Rule = tuple[Callable[[Tensor], Tensor], str]

# Far beyond any system of units, yet squares of it do not overflow.
_LARGEST = 1e100

SIZE: tuple[Rule, ...] = (
    (torch.isfinite, "be finite"),
    (lambda x: x.abs() <= _LARGEST, f"not exceed {_LARGEST:g} in size"),
)
POSITIVE: tuple[Rule, ...] = (
    (lambda x: x > 0, "be positive"),
    (lambda x: x >= 1 / _LARGEST, f"be at least {1 / _LARGEST:g}"),
)
NONNEGATIVE: tuple[Rule, ...] = ((lambda x: x >= 0, "not be negative"),)


def as_parameter(name: str, given: Any) -> Tensor | Field:
    """Numbers as a frozen parameter, a tensor as it is, and an expression or a function as a field."""
    if isinstance(given, Field | nn.Parameter):
        return given
    if isinstance(given, Tensor):
        # A copy in float64 would miss an optimiser's updates.
        return given if given.requires_grad else given.double()
    with naming(file_key(name)):
        if callable(given):
            return FunctionField(given)
        if isinstance(given, str):
            field = ExpressionField(given)
            if field.expression.variables:
                return field
            given = field(torch.zeros(3, dtype=torch.float64, device="cpu")).item()
    if isinstance(given, list | tuple) and any(isinstance(x, Tensor) and x.requires_grad for x in given):
        raise InputError(
            f"{file_key(name)}: a list would lose its tensors' gradients; give torch.stack of it"
        )
    try:
        return nn.Parameter(torch.tensor(given, dtype=torch.float64, device="cpu"), False)
    except (TypeError, ValueError, RuntimeError, OverflowError):
        raise InputError(f"{file_key(name)} must be a number or a tensor, but is {given!r:.60}") from None


def check_rules(name: str, value: Tensor, rules: Iterable[Rule]) -> None:
    """Refuse a `value` of the parameter `name` that breaks one of the `rules` anywhere."""
    for allows, duty in rules:
        if not (allowed := allows(value)).all():
            verb = "has the value" if value.dim() else "is"
            raise InputError(f"{file_key(name)} must {duty}, but {verb} {value[~allowed][0].item()}")

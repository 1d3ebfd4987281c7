"""The numbers that a fit may change, as one vector."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import torch
from torch import Tensor, nn
from torch.func import functional_call

from tvtorch.errors import InputError, require_choice
from tvtorch.materials.material import Material
from tvtorch.materials.networks.network import Network
from tvtorch.materials.parts import Part, file_key

T = TypeVar("T")

# How far a parameter with units is expected to be from its first estimate: e³ times, or three times its size.
_LEEWAY = 3.0
# The precision of a relaxation network's weights. Of 1 to 1000, it did best on held-out curves of VHB 4905.
_BRANCH_WEIGHTS = 2.0


def chosen_parameters(material: Material, learn: Sequence[str]) -> list[str]:
    """The names in `material.named_parameters()` that entries such as "viscosity.nu" stand for."""
    parts = {kind: part for kind, part in material.named_children() if isinstance(part, Part)}
    choices: dict[str, list[str]] = {}
    for name, _ in material.named_parameters():
        path, _, parameter = name.rpartition(".")
        steps = path.split(".")
        if steps[0] not in parts:
            continue
        # A part may be made of other parts, and each of them stands for its parameters.
        for depth in range(1, len(steps) + 1):
            whole = choices.setdefault(".".join(steps[:depth]), [])
            whole += [name] * (parameter not in getattr(material.get_submodule(path), "conventions", ()))
        if _role(material, name) != "weight":
            choices[label(name)] = [name]
    choices |= {kind: [] for kind in parts if kind not in choices}
    if not learn:
        raise InputError(f"learn: name at least one of: {', '.join(choices)}")
    for entry in learn:
        require_choice("learn", entry, choices)
    for kind, part in parts.items():
        if isinstance(part, Network) and not part.trained and kind not in learn:
            raise InputError(f"learn: the {kind} network is untrained; add {kind!r}, or take another model")
    names = {name for entry in learn for name in choices[entry]}
    if not names:
        raise InputError(f"learn: {', '.join(learn)} has no parameters")
    for name in sorted(names):
        if _role(material, name) == "weight" and not isinstance(owner(material, name), Network):
            raise InputError(
                f"learn: {name} is an array; fit such a part with run_tests and an optimiser from torch"
            )
    return [name for name, _ in material.named_parameters() if name in names]


def owner(material: Material, name: str) -> Part:
    """The part that has the parameter `name`."""
    return getattr(material, name.partition(".")[0])


def label(name: str) -> str:
    """A parameter's name as files spell it."""
    path, _, parameter = name.rpartition(".")
    return f"{path}.{file_key(parameter)}"


class Unknowns(nn.Module):
    """The vector `x`, which holds positive parameters by their logarithms and all else as it is.

    Attributes:
        centre, precision: The mean and the inverse variance of the Gaussian prior on `x`.
        modulus: The positive entries but times and their shift. Stress is about linear in them.
        group: Entries of one group have comparable scales, and are damped alike.
    """

    logarithmic: Tensor
    modulus: Tensor
    weight: Tensor
    lower: Tensor
    group: Tensor
    centre: Tensor
    precision: Tensor

    def __init__(self, material: Material, names: Sequence[str]) -> None:
        super().__init__()
        self.material, self.names = material, list(names)
        start = torch.cat([material.get_parameter(name).detach().flatten() for name in names])
        self.sizes = [material.get_parameter(name).numel() for name in names]
        # The name of each entry of x.
        self.entries = [name for name, size in zip(names, self.sizes, strict=True) for _ in range(size)]
        roles = [_role(material, name) for name in self.entries]
        keys = [
            (role, name.rpartition(".")[0] if role in ("weight", "positive", "time") else name)
            for role, name in zip(roles, self.entries, strict=True)
        ]
        for name, values, dtype in (
            ("logarithmic", [role in ("positive", "time") for role in roles], torch.bool),
            ("modulus", [role == "positive" for role in roles], torch.bool),
            ("weight", [role == "weight" for role in roles], torch.bool),
            ("lower", [0 if role == "nonnegative" else -torch.inf for role in roles], start.dtype),
            ("group", [keys.index(key) for key in keys], torch.long),
        ):
            self.register_buffer(name, start.new_tensor(values, dtype=dtype), persistent=False)
        self.x = nn.Parameter(start.log().where(self.logarithmic, start))
        self.register_buffer("centre", self.x.detach().clone())
        # Branches can stand in for each other, so from the start they need a prior to stay in place.
        series, precision = self.named("relaxation."), self.weight.to(start.dtype)
        precision = precision.masked_fill(series & self.logarithmic, _LEEWAY**-2)
        self.register_buffer("precision", precision.masked_fill(series & self.weight, _BRANCH_WEIGHTS))

    def named(self, start: str) -> Tensor:
        """Which entries have a name that starts so."""
        return self.weight.new_tensor([name.startswith(start) for name in self.entries])

    def anchor(self) -> None:
        """Expect parameters with units to stay near their present values, unless the data say otherwise."""
        x, given = self.x.detach(), self.centre
        self.centre = given.where(self.weight, x)
        # A parameter that was given as zero has no size to go by.
        spread = _LEEWAY * (x.abs().maximum(given.abs()) * (given != 0)).where(~self.logarithmic, 1)
        self.precision = self.precision.where(self.weight, spread.pow(-2).where(spread > 0, 0))

    @torch.no_grad()
    def assign(self, x: Tensor) -> None:
        """Set the vector, and the material with it."""
        self.x.copy_(x)
        for name, values in zip(self.names, self.values().split(self.sizes), strict=True):
            parameter = self.material.get_parameter(name)
            parameter.copy_(values.view_as(parameter))

    def values(self) -> Tensor:
        """The parameters that `x` stands for."""
        return self.x.detach().exp().where(self.logarithmic, self.x.detach())

    def rates(self) -> Tensor:
        """The derivatives of `values` by `x`."""
        return self.values().where(self.logarithmic, 1)

    def moved(self, x: Tensor, step: Tensor) -> Tensor:
        """The vector after a step. A modulus changes by the factor 1 + step, as stress is linear in it."""
        step = step.clamp(-_LEEWAY, _LEEWAY).where(self.logarithmic & ~self.modulus, step)
        return (x + step.clamp_min(-0.95).log1p().where(self.modulus, step)).maximum(self.lower)

    def with_copies(self, points: int, function: Callable[[list[Tensor]], T]) -> T:
        """Call `function` while each of `points` has a copy of the unknowns of its own, along a last axis."""
        # The layers of a network expect that axis on all its parameters or on none.
        networks = {n.partition(".")[0] for n in self.names if isinstance(owner(self.material, n), Network)}
        copies = {
            name: p.detach()[..., None].expand(*p.shape, points).requires_grad_(name in self.names)
            for name, p in self.material.named_parameters()
            if name in self.names or name.rpartition(".")[0] in networks
        }
        swapped = {f"material.{name}": copy for name, copy in copies.items()}
        return functional_call(self, swapped, (lambda: function([copies[name] for name in self.names]),))

    def forward(self, function: Callable[[], T]) -> T:
        """Just `function()`: `functional_call` swaps parameters only for a call of the module."""
        return function()


def _role(material: Material, name: str) -> str:
    path, _, parameter = name.rpartition(".")
    part = material.get_submodule(path)
    if material.get_parameter(name).dim() and parameter not in getattr(part, "lists", ()):
        return "weight"
    role = next((rule for rule in ("positive", "nonnegative") if parameter in getattr(part, rule, ())), "any")
    return "time" if role == "positive" and path.startswith("relaxation") and parameter != "moduli" else role

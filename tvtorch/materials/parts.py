"""The kinds of part that a material is made of. A new model subclasses one and writes `forward`.

Any consistent units will do. The docstrings give SI. Energies are per reference volume.
"""

import inspect
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import torch
from torch import Tensor, nn

from tvtorch.errors import InputError
from tvtorch.materials.strain import Strain

Number = float | Tensor

# Far beyond any system of units, yet squares of it do not overflow.
_LARGEST = 1e100


def file_key(name: str) -> str:
    """How files spell a parameter. Python cannot call one `lambda`."""
    return "lambda" if name == "lam" else name


class Part(nn.Module):
    """A module whose keyword arguments become float64 parameters of the same names.

    Numbers become frozen parameters. A tensor is used as it is, so gradients flow back to it.
    """

    model: ClassVar[str]
    positive: ClassVar[tuple[str, ...]] = ()
    nonnegative: ClassVar[tuple[str, ...]] = ()
    # Parameters that only say where another one is quoted. Fitting the whole part leaves them alone.
    conventions: ClassVar[tuple[str, ...]] = ()
    # Parameters with one number for each term of a series. All have the same length.
    lists: ClassVar[tuple[str, ...]] = ()
    # What a recipe calls that length.
    length_key: ClassVar[str] = "terms"

    def __init__(self, **parameters: Number | Sequence[float]) -> None:
        super().__init__()
        self._declared: set[str] = set()
        # What a recipe left for the fit to guess. Placeholders stand in for it.
        self.left_out: set[str] = set()
        self.declare(**parameters)

    @classmethod
    def is_built_in(cls) -> bool:
        return cls.__module__.startswith("tvtorch.")

    def declare(self, **parameters: Number | Sequence[float]) -> None:
        """Check and register further parameters."""
        for name, value in parameters.items():
            if not isinstance(value, Tensor):
                value = nn.Parameter(torch.tensor(value, dtype=torch.float64, device="cpu"), False)
            self._check(name, value.detach().double())
            self._declared.add(name)
            if isinstance(value, nn.Parameter):
                self.register_parameter(name, value)
            else:
                # A copy in float64 would miss an optimiser's updates.
                self.register_buffer(name, value if value.requires_grad else value.double())

    def adopt_tensors(self) -> None:
        """Make float64 parameters of its own from the tensors that it was given."""
        for name in sorted(self._declared):
            value = getattr(self, name)
            if not isinstance(value, nn.Parameter) or value.dtype != torch.float64:
                setattr(self, name, nn.Parameter(value.detach().double(), False))

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...

    def _check(self, name: str, value: Tensor) -> None:
        if name in self.lists:
            lengths = {
                other: len(getattr(self, other)) for other in self._declared & set(self.lists) - {name}
            }
            if value.dim() != 1 or not len(value):
                raise InputError(f"{name} must be a list of one number or more, but is {value.tolist()}")
            for other, length in lengths.items():
                if length != len(value):
                    raise InputError(
                        f"{name} has {len(value)} numbers and {other} has {length}; give as many"
                    )
        elif value.dim() and self.is_built_in():
            raise InputError(
                f"{file_key(name)} must be one number or a 0-d tensor, but has the shape "
                f"{tuple(value.shape)}; to vary it over the body, use regions"
            )
        for broken, rule in (
            (not value.isfinite().all(), "be finite"),
            (name in self.positive and (value <= 0).any(), "be positive"),
            (name in self.nonnegative and (value < 0).any(), "not be negative"),
            ((value.abs() > _LARGEST).any(), f"not exceed {_LARGEST:g} in size"),
            (name in self.positive and (value < 1 / _LARGEST).any(), f"be at least {1 / _LARGEST:g}"),
        ):
            if broken:
                raise InputError(f"{file_key(name)} must {rule}, but is {value.tolist()}")

    def arguments(self) -> dict[str, Any]:
        """The constructor's arguments at their current values, as plain numbers."""
        signature = inspect.signature(type(self).__init__).parameters
        names = [name for name, p in signature.items() if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
        if any(p.kind is p.VAR_KEYWORD for p in signature.values()):
            names += sorted(self._declared)
        values = {name: getattr(self, name) for name in names if hasattr(self, name)}
        return {name: v.tolist() if isinstance(v, Tensor) else v for name, v in values.items()}

    def extra_repr(self) -> str:
        return ", ".join(f"{name}={value!r}" for name, value in self.arguments().items())


class Elastic(Part):
    """The elastic energy W_el."""

    def forward(self, C: Strain) -> Tensor:
        """The density (*points) in J/m³."""
        raise NotImplementedError

    def phase(self, C: Strain) -> Tensor | None:
        """For an energy with two wells: which one each point is near, from 0 to 1."""
        return None


class Coupling(Part):
    """The energy ψ(C, θ) that depends on temperature. Its heat capacity −θ ∂²ψ/∂θ² must be positive.

    It need not vanish at θ = 0: the scheme moves ψ(C, 0) into the elastic energy.
    """

    def forward(self, C: Strain, theta: Tensor) -> Tensor:
        """The density (*points) in J/m³, at absolute temperatures `theta` > 0 that broadcast against C."""
        raise NotImplementedError

    def mechanical(self, C: Strain, theta: Tensor) -> Tensor:
        """The density less any terms in θ alone that vanish at θ = 0. Overriding it only saves time."""
        return self(C, theta)

    def held_at(self, theta: Tensor) -> Callable[[Strain], Tensor]:
        """`mechanical` for many strains at one temperature. Overriding it only saves time."""
        return lambda C: self.mechanical(C, theta)

    def paired_with(self, elastic: Elastic) -> "Coupling":
        """The coupling to use beside `elastic`, for models that are defined through it."""
        return self


class Viscosity(Part):
    """The viscosity V(C, θ), which dissipates V[Ċ, Ċ]."""

    anisotropic: bool = False

    def forward(self, C: Strain, theta: Tensor) -> Tensor:
        """ν in Pa s, for V[A, A] = ν |A|²; it broadcasts against the points.

        If `anisotropic`, a positive definite matrix (6, 6) or (6, 6, *points) that acts on the
        Mandel vector (A₁₁, A₂₂, A₃₃, √2 A₁₂, √2 A₂₃, √2 A₁₃).
        """
        raise NotImplementedError


class Relaxation(Part):
    """Maxwell branches. Each has one of the shear `moduli` (n,) in Pa, and a relaxation time."""

    length_key = "branches"

    def forward(self, C: Strain, B: Strain, theta: Tensor) -> Tensor:
        """The positive times in s, which broadcast against the components (n, *points) of the branches' B."""
        raise NotImplementedError


class Shift(Part):
    """The factor s(θ) by which temperature multiplies all relaxation times."""

    def forward(self, theta: Tensor) -> Tensor:
        """The positive factor (*points), at absolute temperatures `theta` > 0."""
        raise NotImplementedError


class Conductivity(Part):
    """The heat conductivity 𝕂(θ) in the deformed body."""

    anisotropic: bool = False

    def forward(self, theta: Tensor) -> Tensor:
        """k in W/(m K), for 𝕂 = k I. If `anisotropic`, a symmetric matrix (3, 3) or (3, 3, *points)."""
        raise NotImplementedError


class SecondGradient(Part):
    """The energy H(∇²y), as a function of the squared norm, which makes it frame indifferent."""

    def forward(self, squared_norm: Tensor) -> Tensor:
        """The density (*points) in J/m³, from |∇²y|² in 1/m²."""
        raise NotImplementedError

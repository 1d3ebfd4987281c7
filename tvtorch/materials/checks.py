"""Trying a user's own parts at a few points, so that a slip in one is named before anything is solved."""

import torch
from torch import Tensor

from tvtorch.autodiff import partials, second_partials, variable
from tvtorch.errors import InputError, naming
from tvtorch.materials.material import COLD, Material
from tvtorch.materials.parts import Conductivity, Coupling, Elastic, Part, SecondGradient, Viscosity
from tvtorch.materials.strain import FULL, Strain

# Unlike the axes of any matrix, so that a result of the wrong shape cannot pass by broadcasting.
_POINTS = (5, 7)


@torch.no_grad()
def check_own_parts(material: Material, theta: Tensor) -> None:
    """Refuse parts that cannot work in the undeformed state at the temperature `theta` (0-d)."""
    theta = theta.detach().clamp_min(COLD).expand(_POINTS)
    for kind, part in material.named_children():
        if isinstance(part, Part) and not part.is_built_in():
            with naming(f"{kind}: {type(part).__name__}"):
                _check(part, material, theta)


def _check(part: Part, material: Material, theta: Tensor) -> None:
    C = _expanded(theta, 1.0)
    if isinstance(part, Elastic):
        _check_energy(part, C)
    elif isinstance(part, Coupling):
        _check_energy(part, C, theta)
        if not (capacity := material.heat_capacity(C, theta).min()) >= 0:
            raise InputError(f"its heat capacity −θ ∂²ψ/∂θ² must be positive, but is {capacity:g}")
        _check_cold_limit(part, _expanded(theta, 1.01), theta)
    elif isinstance(part, Viscosity):
        _check_coefficient(part(C, theta), (6, 6) if part.anisotropic else ())
    elif isinstance(part, Conductivity):
        _check_coefficient(part(theta), (3, 3) if part.anisotropic else ())
    elif isinstance(part, SecondGradient):
        _check_density(part(torch.zeros_like(theta)))


def _expanded(like: Tensor, factor: float) -> Strain:
    """C = factor I at each point."""
    return Strain(torch.full_like(like, factor * (i == j)) for i, j in FULL)


def _check_density(density: object) -> None:
    shape = tuple(density.shape) if isinstance(density, Tensor) else ()
    if shape != _POINTS:
        raise InputError(f"it must give one value for each point, but for {_POINTS} points it gives {shape}")


def _check_energy(part: Part, C: Strain, *theta: Tensor) -> None:
    components = [variable(component) for component in C.components]
    with torch.enable_grad():
        density = part(Strain(components), *theta)
    _check_density(density)
    slopes = partials(density, components, keep=True)
    if not all(x.isfinite().all() for x in (density, *slopes, second_partials(slopes, components))):
        raise InputError(
            "its energy or its first two derivatives are not finite at C = I. Eigenvalues that coincide and "
            "roots of zero have none, so write the energy in invariants or components"
        )


def _check_cold_limit(part: Coupling, C: Strain, theta: Tensor) -> None:
    cold, colder, coldest = (part(C, torch.full_like(theta, COLD**power)) for power in (0.25, 0.5, 1))
    if not ((coldest - colder).abs() <= (colder - cold).abs() + 1e-9 * cold.abs()).all():
        raise InputError("it must stay finite as θ → 0, which 1/θ and ln θ do not; θ ln θ does")


def _check_coefficient(given: Tensor | float, matrix: tuple[int, ...]) -> None:
    value = torch.as_tensor(given, device="cpu").detach()
    if tuple(value.shape) not in (matrix, (*matrix, *_POINTS)):
        wanted = f"a matrix {matrix}" if matrix else "one number, unless it sets anisotropic = True,"
        raise InputError(
            f"it must give {wanted} for all points or for each, but for {_POINTS} points it gives "
            f"{tuple(value.shape)}"
        )
    if matrix and value.isfinite().all():
        value = torch.linalg.eigvalsh(value.double().movedim((0, 1), (-2, -1)))
    if not (value.isfinite() & (value >= -1e-7 * value.abs().max())).all():
        raise InputError(f"it must be finite and not negative, but reaches {value.min():g}")

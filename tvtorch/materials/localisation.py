"""A view of a material for one block of cells: on their device, with its fields evaluated there."""

import copy
from typing import TypeVar

from torch import Tensor, nn

from tvtorch.errors import InputError, naming
from tvtorch.materials.constants import file_key
from tvtorch.materials.fields import Field, Site
from tvtorch.materials.parts import Part

M = TypeVar("M", bound=nn.Module)


def view_of(module: M, site: Site, path: str = "material") -> M:
    """`module` itself if it suits the site, or else a shallow copy whose tensors derive from its own."""
    varying = module.varying() if isinstance(module, Part) else []
    children = {
        name: view_of(child, site, f"{path}.{name}")
        for name, child in module._modules.items()
        if child is not None and name not in varying
    }
    tensors = [x for x in (*module._parameters.values(), *module._buffers.values()) if x is not None]
    if (
        not varying
        and all(child is module._modules[name] for name, child in children.items())
        and all(_is_on(x, site) for x in tensors)
    ):
        return module
    view = copy.copy(module)
    for table in ("_parameters", "_buffers"):
        entries = vars(module)[table].items()
        vars(view)[table] = {k: x if x is None else x.to(site.device) for k, x in entries if k not in varying}
    view._modules = {k: children.get(k) for k in module._modules if k not in varying}
    if isinstance(view, Part):
        view._varying = set()
        for name in varying:
            with naming(path):
                view._buffers[name] = _evaluated(view, name, getattr(module, name), site)
    return view


def _is_on(tensor: Tensor, site: Site) -> bool:
    return tensor.device.type == site.device.type and site.device.index in (None, tensor.device.index)


def _evaluated(part: Part, name: str, given: Field | Tensor, site: Site) -> Tensor:
    """Values (Q, E) or (E,)."""
    if isinstance(given, Tensor):
        if len(given) != site.count:
            raise InputError(
                f"{file_key(name)} has {len(given)} values, but the mesh has {site.count} cells; "
                "give one for each cell of the whole mesh"
            )
        values = given.to(site.device).double()[site.cells]
    else:
        # Interpolated like the temperature, so that the two are equal wherever their formulas are.
        sample = site.through_nodes if name == "reference_temperature" else site.at_gauss_points
        with naming(file_key(name)):
            values = sample(given)
    part.check_range(name, values.detach())
    return values

"""Small meshes, materials and problems that many tests share."""

import numpy as np
import torch

import tvtorch as tv
from tvtorch.fem.cutting import cut
from tvtorch.fem.reference import KINDS

# Every kind of cell, and some that mix.
CELLS = [
    *(name for name, kind in KINDS.items() if kind.dimension > 1),
    *("triangle+quad", "triangle6+quad8", "wedge15+hexahedron20"),
]


def grid(d, cells=3, size=1.0):
    return (tv.rectangle if d == 2 else tv.box)([size] * d, [cells] * d)


def cells_of(names, cells=2):
    """The unit square or cube, cut into one of `CELLS`."""
    kinds = names.split("+")
    return cut(grid(KINDS[kinds[0]].dimension, cells), *kinds)


def volume(mesh):
    return sum(
        (g.kind.gauss_weights @ g.kind.jacobian_determinants(mesh.points[g.nodes])).sum() for g in mesh.groups
    )


def distorted(d, cells=3, seed=0):
    """The unit square or cube with its inner nodes moved at random, and its boundary as the side "all"."""
    mesh = grid(d, cells)
    shift = np.random.default_rng(seed).uniform(-0.2, 0.2, mesh.points.shape) / cells
    shift[mesh.boundary] = 0
    return tv.Mesh(mesh.points + shift, mesh.cells, mesh.sides | {"all": mesh.boundary})


def material(**parts):
    defaults = {
        "elastic": tv.NeoHookean(mu=1.0, lam=2.0),
        "coupling": tv.ThermalExpansion(c=2.0, beta=0.002, reference_temperature=293.0),
        "viscosity": tv.ConstantViscosity(0.3),
        "conductivity": tv.ConstantConductivity(0.1),
    }
    return tv.Material(**(defaults | parts))


def clamp(side, d):
    return tv.Displacement(side, *[0.0] * d)


def cantilever(d, body=None, pull=0.3, mesh=None):
    """Pulled, bent, heated and cooled."""
    conditions = [
        clamp("left", d),
        tv.Traction("right", gx=pull, gy="0.1*t"),
        tv.Temperature("left", 293.0),
        tv.HeatTransfer("top", 0.5, 300.0),
    ]
    return tv.Problem(mesh or distorted(d), body or material(), 293.0, conditions, {"tip": [1.0] * d})


def random_rotation(d, generator):
    spin = torch.randn(d, d, dtype=torch.float64, generator=generator)
    return torch.linalg.matrix_exp(spin - spin.T)


def rubber(shear=1.0, bulk=10.0, **parts):
    """An elastic solid whose temperature does not matter, unless `parts` add to it."""
    elastic = tv.NeoHookean(shear_modulus=shear, bulk_modulus=bulk)
    return material(**({"elastic": elastic, "coupling": tv.HeatCapacity(2.0), "viscosity": None} | parts))


def slope(function, h):
    """At 0, to fourth order, so that h can be large beside the round-off of 293 K."""
    weights = {-2: 1, -1: -8, 1: 8, 2: -1}
    return sum(weight * function(k * h).item() for k, weight in weights.items()) / (12 * h)

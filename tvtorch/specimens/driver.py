"""The material-point driver: what a material does in homogeneous tests."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import torch
from torch import Tensor

from tvtorch.errors import SolveError, require_choice
from tvtorch.materials.checks import check_own_parts
from tvtorch.materials.material import Material
from tvtorch.problem.settings import ADIABATIC
from tvtorch.specimens.batch import LATERAL, SHEAR, STRETCH, TEMPERATURE, Batch
from tvtorch.specimens.linearised import Linearised, imbalance, refine
from tvtorch.specimens.march import advance, march
from tvtorch.specimens.specimen import Specimen

Curves = dict[str, Tensor]


def run_tests(material: Material, specimens: Sequence[Specimen], adiabatic: str = "tangent") -> list[Curves]:
    """Simulate tests, on the device of the material.

    Returns:
        For each test, what was not imposed: tensors (rows,) under the names of the specimen's
        columns. They can be differentiated, once, by the material's parameters.

    Raises:
        SolveError: if a step cannot be solved.
    """
    require_choice("adiabatic", adiabatic, ADIABATIC)
    batch = batch_for(material, specimens)
    check_own_parts(material, batch.state[0, TEMPERATURE])
    unknowns = solve(material, batch, adiabatic)
    for row in (~unknowns.isfinite().all(1)).nonzero()[:1, 0]:
        specimen = specimens[int(batch.test[row])]
        raise SolveError(
            f"test {specimen.name!r}: the step to time {specimen.time[int(batch.number[row])]:g} has no "
            "solution; lower the load, or check the material and its units"
        )
    if torch.is_grad_enabled() and any(p.requires_grad for p in _tensors(material)):
        # The implicit function theorem: a Newton step of length zero carries the derivatives.
        state = unknowns.where(batch.free, batch.state)
        excess = imbalance(material, batch, state, adiabatic).where(batch.number[:, None] > 0, 0)
        system = Linearised(material, batch, state, adiabatic)
        unknowns = unknowns + system.response((excess - excess.detach())[..., None])[..., 0]
    return to_curves(specimens, batch, unknowns)


def batch_for(material: Material, specimens: Sequence[Specimen]) -> Batch:
    """The batch of some tests, on the device of the material."""
    return Batch.of(specimens).to(next((p.device for p in _tensors(material)), torch.device("cpu")))


@torch.no_grad()
def solve(material: Material, batch: Batch, adiabatic: str) -> Tensor:
    """The unknowns (rows, 4): states where they are free, and else loads. NaN after a failed step."""
    unknowns = refine(material, batch, batch.record, adiabatic, iterations=25)
    state = unknowns.where(batch.free, batch.state)
    # With several minimisers, solving all rows at once may pick others than marching would. If one
    # step from each row leads to the next, which is quick to try for all rows together, it has not.
    stepped = advance(material, batch, state[batch.before], adiabatic)
    agrees = ((stepped - state).abs() <= 1e-8 * (1 + state.abs())) & unknowns.isfinite()
    doubtful = batch.anywhere(~agrees.all(1))
    if doubtful.any():
        batch = batch.rows(doubtful)
        state = march(material, batch, adiabatic)
        excess = imbalance(material, batch, state, adiabatic).where(batch.number[:, None] > 0, 0)
        unknowns[doubtful] = state.where(batch.free, batch.load + excess)
    return unknowns


def to_curves(specimens: Sequence[Specimen], batch: Batch, unknowns: Tensor) -> list[Curves]:
    """The unknowns (rows, 4) of a batch, test by test, under the names of the columns."""
    lengths = [len(specimen.time) for specimen in specimens]
    states = unknowns.where(batch.free, batch.state).split(lengths)
    return [
        {name: (state if free else load)[:, slot] for name, (slot, free) in predicted(specimen).items()}
        for specimen, state, load in zip(specimens, states, unknowns.split(lengths), strict=True)
    ]


def predicted(specimen: Specimen) -> dict[str, tuple[int, bool]]:
    """The columns that a simulation of the test gives: their slots, and whether they are states."""
    creep, pulled = specimen.control == "stress", specimen.mode != "shear"
    columns = {}
    if pulled:
        columns["stretch" if creep else "stress"] = STRETCH, creep
        columns["lateral_stretch"] = LATERAL, True
    if specimen.mode in ("shear", "tension-shear"):
        columns["shear" if creep else "shear_stress" if pulled else "stress"] = SHEAR, creep
    if specimen.thermal == "insulated":
        columns["temperature"] = TEMPERATURE, True
    return columns


def filled(specimen: Specimen, curves: Curves) -> Specimen:
    """The record of a test with the simulated `curves` in it."""
    columns: dict[str, Any] = {name: curve.detach().cpu().numpy() for name, curve in curves.items()}
    return replace(specimen, **columns)


def _tensors(material: Material) -> list[Tensor]:
    return list(chain(material.parameters(), material.buffers()))

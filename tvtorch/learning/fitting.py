"""Fitting a material to tests, from start to finish."""

import copy
import operator
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import Any

import torch

from tvtorch import ranks
from tvtorch.devices import choose_device
from tvtorch.errors import InputError, ModelWarning
from tvtorch.files.inputs.recipe import EPOCHS, HELD_OUT, FitTable
from tvtorch.files.schema import validate
from tvtorch.learning.assessment.diagnosis import gaps, shortfalls, undetermined, unseen
from tvtorch.learning.assessment.scores import Score, score, simulated
from tvtorch.learning.coverage import scales_of, span_of, split
from tvtorch.learning.optimisation.misfit import units_of
from tvtorch.learning.optimisation.unknowns import Unknowns, chosen_parameters
from tvtorch.learning.training.checkpoint import read_checkpoint
from tvtorch.learning.training.fingerprint import fingerprint
from tvtorch.materials.checks import check_own_parts
from tvtorch.materials.material import Material
from tvtorch.materials.networks.network import Network
from tvtorch.specimens.specimen import Specimen, check_specimens


@dataclass(frozen=True)
class Fit:
    """The outcome of a fit. The groups are "training" and, if there are any such tests, "held-out".

    Attributes:
        material: The fitted material, frozen and on the CPU.
        tests, simulations: For each group, the records and what the material makes of them.
        scores: For each group and quantity, the errors.
        history: For each epoch, the errors that the optimiser saw.
        warnings: What the data leave open, and whether the fit is poor.
    """

    material: Material
    tests: dict[str, list[Specimen]] = field(repr=False)
    simulations: dict[str, list[Specimen]] = field(repr=False)
    scores: dict[str, dict[str, Score]]
    history: list[dict[str, float]] = field(repr=False)
    warnings: list[str]


class Training:
    """A fit that has been checked and is ready to run."""

    def __init__(self, material: Material, specimens: Sequence[Specimen], settings: FitTable) -> None:
        check_specimens(specimens)
        self.material = material.frozen_copy()
        check_own_parts(self.material, torch.tensor(specimens[0].temperature[0], device="cpu"))
        self.epochs, self.adiabatic = settings.epochs, settings.adiabatic
        self.asked = chosen_parameters(self.material, settings.learn)
        self.training, self.held_out = split(specimens, settings.held_out, settings.seed)
        chosen = settings.model_dump(exclude={"epochs"}, exclude_defaults=True)
        self.fingerprint = fingerprint(self.material, specimens, chosen)
        self.names = [name for name in self.asked if not unseen(name, self.training)]
        if not self.names:
            raise InputError(f"learn: {unseen(self.asked[0], self.training)}")
        scales = scales_of(self.training)
        for part in self.material.children():
            if isinstance(part, Network) and not part.trained:
                part.prepare(scales, settings.seed)
                part.trained = True

    def run(self, device: torch.device, checkpoint: Path | None = None, progress: bool = False) -> Fit:
        """Train, and judge the result. The `checkpoint` is resumed if it exists, and renewed each epoch."""
        material = copy.deepcopy(self.material)
        if checkpoint and checkpoint.exists():
            read_checkpoint(checkpoint, self.fingerprint)
        notes = _announced(gaps(material, self.asked, self.training))

        # Lightning takes seconds to import, so bad input is refused first.
        from tvtorch.learning.training.data import CreepData
        from tvtorch.learning.training.module import MaterialFit
        from tvtorch.learning.training.trainer import run_trainer

        module = MaterialFit(Unknowns(material, self.names), units_of(self.training), self.adiabatic)
        run_trainer(
            module,
            CreepData(self.training, self.held_out),
            epochs=self.epochs,
            device=device,
            checkpoint=checkpoint,
            fingerprint=self.fingerprint,
            progress=progress,
        )
        material.data_range = span_of(self.training)
        tests = {"training": self.training} | ({"held-out": self.held_out} if self.held_out else {})
        simulations = {
            group: simulated(material, members, self.adiabatic) for group, members in tests.items()
        }
        scores = {group: score(tests[group], simulations[group]) for group in tests}
        verdict = [*undetermined(module.unknowns, module.uncertainty), *shortfalls(scores)]
        if not module.finished:
            verdict.append(
                f"the error was still falling after {self.epochs} epochs; raise fit.epochs and resume"
            )
        return Fit(material, tests, simulations, scores, module.history, notes + _announced(verdict))


def fit(
    material: Material,
    specimens: Sequence[Specimen],
    learn: Sequence[str],
    *,
    held_out: float | Sequence[str] = HELD_OUT,
    seed: int = 0,
    epochs: int = EPOCHS,
    adiabatic: str = "tangent",
    device: str | torch.device = "cpu",
) -> Fit:
    """Fit a copy of `material` so that its simulated curves match the records.

    Args:
        learn: Whole parts such as "coupling", or single parameters such as "viscosity.nu".
        held_out: The share of the tests that are not trained on, or their names.
        seed: Decides the held-out tests and the starting weights.
        epochs: The most Levenberg–Marquardt steps to take.
    """
    settings = {
        "learn": _listed(learn),
        "held_out": float(held_out) if isinstance(held_out, Real) else _listed(held_out),
        "seed": operator.index(seed),
        "epochs": operator.index(epochs),
        "adiabatic": adiabatic,
    }
    return Training(material, specimens, validate(FitTable, settings)).run(choose_device(device))


def _listed(names: Any) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _announced(messages: Iterable[str]) -> list[str]:
    notes = list(messages)
    for note in notes if ranks.rank() == 0 else ():
        warnings.warn(note, ModelWarning, stacklevel=3)
    return notes

"""How well networks learn known couplings from simulated creep tests.

python benchmarks/learning.py [accuracy] [recovery] [--seeds N] [--truths NAME ...]
"""

import argparse
import copy
import time
import warnings
from pathlib import Path
from statistics import median

import torch

from tvtorch import Coupling, CouplingNetwork, Material, ModelWarning, fit, read_case
from tvtorch.comparison.case_runs import run_with
from tvtorch.files.inputs.specification import Specification
from tvtorch.files.materials.material_schema import build_material
from tvtorch.files.schema import read_toml, validate
from tvtorch.learning.assessment.report import text_table
from tvtorch.learning.assessment.scores import score, simulated
from tvtorch.learning.noise import with_noise

ROOT = Path(__file__).parent.parent
BUILT_IN = ("thermal-expansion", "entropic", "shape-memory")
ROWS = 90
CPU = torch.device("cpu")


class GlassTransition(Coupling):
    """Softens by half around 300 K, expands quadratically, and has a heat capacity that grows with θ."""

    def forward(self, C, theta):
        softening = -0.5 * torch.sigmoid((theta - 300) / 10) * (C.isochoric * C.trace - 3)
        return softening - 2e-5 * (theta - 293) ** 2 * C.log_J + theta * (2 - 2 * theta.log() - 1e-3 * theta)


class Saturating(Coupling):
    """No product of a function of C and one of θ. Its low heat capacity lets tests heat by tens of kelvin."""

    def forward(self, C, theta):
        stiffening = 0.5 * (1 - (-((theta / 300) ** 2) * (C.trace - 3 - 2 * C.log_J)).exp())
        return stiffening - 0.3 * (theta / 300) ** 1.5 * (C.J - 1) + 0.03 * theta * (1 - theta.log())


# These take the other parts and the tests of thermal-expansion.
CUSTOM = {"glass-transition": GlassTransition, "saturating": Saturating}


def truth_and_plan(name):
    """A true material, and the specification of its 60 training tests."""
    path = ROOT / "data" / f"{name if name in BUILT_IN else 'thermal-expansion'}.toml"
    plan = validate(Specification, read_toml(path))
    for series in plan.tests:
        series.rows = ROWS
    truth = build_material(plan.material, path.parent)
    return (with_coupling(truth, CUSTOM[name]()) if name in CUSTOM else truth), plan


def with_coupling(material, coupling):
    return Material(material.elastic, coupling, material.viscosity, material.conductivity)


def varied(plan, load, places):
    """The tests with loads times `load`, at temperatures placed from 0 (coldest) to 1 (hottest)."""
    plan = copy.deepcopy(plan)
    for series in plan.tests:
        low, high = min(series.temperature), max(series.temperature)
        series.temperature = [low + place * (high - low) for place in places]
        series.stress = [load * stress for stress in series.stress]
        series.shear_stress = series.shear_stress and [load * stress for stress in series.shear_stress]
    return plan.specimens()


def learned(truth, tests, seed=0):
    """The outcome of the minimal recipe."""
    network = CouplingNetwork(anisotropic=any(test.mode == "tension-shear" for test in tests))
    return fit(with_coupling(truth, network), tests, ["coupling"], seed=seed).material


def bodies(plan):
    """A clamped, insulated strip and bar, pulled by half the tests' greatest stress and bent."""
    pull = max(plan.tests[0].stress) / 2
    loads = [
        f"traction.0.gx=[[0,0],[1,{pull}],[3,{pull}],[4,0]]",
        f"traction.0.gy=[[0,0],[2,{pull / 6}],[4,0]]",
        "mesh.size=[1,0.25]",
        "probe=[]",
    ]
    bar = ["mesh.shape=box", "mesh.size=[1,0.25,0.25]", "mesh.cells=[8,2,2]", "displacement.0.uz=0"]
    path = ROOT / "train" / "strip.toml"
    return [read_case(path, loads), read_case(path, [*loads, *bar, f"traction.0.gz={pull / 20}"])]


def worst_errors(scores):
    """The greatest errors of deformation and of temperature."""
    return max(s.worst for name, s in scores.items() if name != "temperature"), scores["temperature"].worst


def accuracy(arguments):
    rows = []
    for name in arguments.truths:
        truth, plan = truth_and_plan(name)
        clean = simulated(truth, plan.specimens())
        checks = [
            simulated(truth, varied(plan, *v)) for v in ((0.8, (0.1, 0.4, 0.6, 0.9)), (1.2, (-0.2, 1.2)))
        ]
        references = [(case, run_with(case, truth, CPU)) for case in bodies(plan)]
        for noise in (0, 0.01):
            results, seconds = [], []
            for seed in range(arguments.seeds):
                started = time.process_time()
                material = learned(truth, with_noise(clean, noise, seed), seed)
                seconds.append(time.process_time() - started)
                errors = [
                    e for tests in checks for e in worst_errors(score(tests, simulated(material, tests)))
                ]
                in_bodies = [
                    worst_errors(run_with(case, material, CPU).against(run)) for case, run in references
                ]
                results.append([*errors, *map(max, zip(*in_bodies, strict=True))])
            cells = [f"{100 * median(e):.3f} / {100 * max(e):.3f}" for e in zip(*results, strict=True)]
            rows.append([name, f"{noise:.0%}", *cells, f"{max(seconds):.0f}"])
    columns = [f"{where} {what}" for where in ("held-out", "beyond", "body") for what in ("strain", "θ")]
    print("Greatest error in % of the range: median / worst of the seeds")
    print(text_table(["truth", "noise", *columns, "CPU s"], rows), end="\n\n")


def recovery(arguments):
    rows = []
    for name in BUILT_IN:
        truth, plan = truth_and_plan(name)
        tests, errors = simulated(truth, plan.specimens()), []
        for seed in range(arguments.seeds):
            start, generator = copy.deepcopy(truth), torch.Generator().manual_seed(seed)
            for parameter in start.parameters():
                parameter *= 3.0 if torch.rand((), generator=generator) < 0.5 else 1 / 3
            found = fit(start, tests, ["elastic", "coupling", "viscosity"], seed=seed).material
            pairs = zip(found.named_parameters(), truth.parameters(), strict=True)
            errors += [abs(p / true - 1).item() for (key, p), true in pairs if "conductivity" not in key]
        rows.append([name, f"{max(errors):.0e}"])
    print(text_table(["truth", "greatest relative error of a parameter"], rows), end="\n\n")


def main():
    studies = {"accuracy": accuracy, "recovery": recovery}
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument(
        "studies", nargs="*", metavar="STUDY", help=f"any of {', '.join(studies)}; by default all"
    )
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--truths", nargs="+", choices=[*BUILT_IN, *CUSTOM], default=[*BUILT_IN, *CUSTOM])
    arguments = parser.parse_args()
    if unknown := set(arguments.studies) - studies.keys():
        parser.error(f"unknown study: {', '.join(sorted(unknown))}")
    # Some checks leave the range of the data on purpose.
    warnings.simplefilter("ignore", ModelWarning)
    for study in arguments.studies or studies:
        studies[study](arguments)


if __name__ == "__main__":
    main()

"""The figures of a comparison."""

from collections.abc import Mapping
from pathlib import Path

from tvtorch.comparison.case_runs import CaseRun
from tvtorch.comparison.properties import extent, properties
from tvtorch.learning.coverage import Span
from tvtorch.materials.material import Material
from tvtorch.plots.panels import Panel, draw_panels


def draw_properties(path: Path, materials: Mapping[str, Material], span: Span, covered: Span | None) -> None:
    """Stress, adiabatic heating and heat capacity over `span`, in uniaxial tension and in shear."""
    coldest, hottest = span["temperature"]
    rows, warmed = [], covered["temperature"] if covered else None
    for mode, x in (("uniaxial", "stretch"), ("shear", "shear")):
        found = {name: properties(material, span, mode) for name, material in materials.items()}
        deformed = extent(covered, mode) if covered and "stretch" in covered else None
        stress = {name: p.stress for name, p in found.items()}
        heating = {name: [p.heating] for name, p in found.items()}
        capacity = {name: [p.capacity] for name, p in found.items()}
        at_both = f"{mode}, at {coldest:.4g} K and {hottest:.4g} K"
        from_middle = f"{mode}, from {(coldest + hottest) / 2:.4g} K"
        at_end = f"at a {x} of {extent(span, mode)[1]:.3g}"
        rows.append([
            Panel(at_both, x, "equilibrium stress", stress, deformed),
            Panel(from_middle, x, "adiabatic heating (K)", heating, deformed),
            Panel(at_end, "temperature (K)", "heat capacity", capacity, warmed),
        ])  # fmt: skip
    draw_panels(path, rows, list(materials))


def draw_runs(path: Path, runs: Mapping[str, CaseRun], materials: list[str]) -> None:
    """The extremes of each material's fields in the course of a case."""
    moved = {
        name: [(run.time.numpy(), run.displacement.norm(dim=-1).amax(1).numpy())]
        for name, run in runs.items()
    }
    heated = {
        name: [(run.time.numpy(), extreme.numpy()) for extreme in run.heating.aminmax(dim=1)]
        for name, run in runs.items()
    }
    panels = [
        Panel("greatest in the body", "time", "displacement", moved),
        Panel("least and greatest in the body", "time", "change of temperature (K)", heated),
    ]
    draw_panels(path, [panels], materials)

"""Tables of errors, and the card of a trained material."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from tvtorch.errors import InputError
from tvtorch.files.materials.part_schema import describe_part
from tvtorch.learning.assessment.scores import Score
from tvtorch.learning.fitting import Fit
from tvtorch.materials.material import Material
from tvtorch.materials.parts import Part

Cell = str | float
ERROR_COLUMNS = ("tests", "quantity", "rms_error", "worst_error")


def earlier_results(out: Path, names: Iterable[str]) -> list[Path]:
    """Those of the files `names` that the output folder already holds."""
    if out.exists() and not out.is_dir():
        raise InputError(f"--out {out}: this is a file; name a folder")
    return [out / name for name in names if (out / name).exists()]


def error_rows(scores: Mapping[str, Mapping[str, Score]]) -> list[list[Cell]]:
    """A row of `ERROR_COLUMNS` for each group of tests and each quantity."""
    return [
        [group, name, s.rms, s.worst]
        for group, quantities in scores.items()
        for name, s in quantities.items()
    ]


def text_table(columns: Sequence[str], rows: Iterable[Sequence[Cell]]) -> str:
    """A Markdown table that is aligned for the terminal too. Numbers are shown as percentages."""
    cells = [[name.replace("_", " ") for name in columns]]
    cells += [[cell if isinstance(cell, str) else _percent(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in cells)


def _percent(share: float) -> str:
    return " <0.001%" if 0 < share < 1e-5 else f"{share:8.3%}"


def material_text(material: Material) -> str:
    """The parts of a material, as a `[material]` table spells them."""

    def spelt(value: object) -> str:
        return repr(float(f"{value:.6g}")) if isinstance(value, float) else json.dumps(value)

    return "\n".join(
        f"{kind} = {{ {', '.join(f'{key} = {spelt(value)}' for key, value in describe_part(part).items())} }}"
        for kind, part in material.named_children()
        if isinstance(part, Part)
    )


def card(fit: Fit, recipe: str, overrides: Sequence[str], files: Sequence[str], learn: Sequence[str]) -> str:
    """A page that says where a material comes from, how well it fits, and where it holds."""
    modes = Counter(test.mode for tests in fit.tests.values() for test in tests)
    held_out = ", ".join(f"`{test.name}`" for test in fit.tests.get("held-out", ())) or "none"
    stretch, temperature = (fit.material.data_range[name] for name in ("stretch", "temperature"))
    sections = [
        f"# Material from `{recipe}`",
        f"```toml\n{material_text(fit.material)}\n```",
        "## Data and recipe",
        f"- Recipe: `{' --set '.join([recipe, *overrides])}`\n"
        f"- Data: {', '.join(f'`{file}`' for file in files)}\n"
        f"- Tests: {', '.join(f'{count} {mode}' for mode, count in modes.items())}\n"
        f"- Held out: {held_out}\n"
        f"- Learned: {', '.join(learn)}, in {len(fit.history)} epochs",
        "## Errors",
        "Simulated against recorded curves, as shares of each quantity's range in the group.",
        text_table(ERROR_COLUMNS, error_rows(fit.scores)),
        "## Range of validity",
        f"Principal stretches from {stretch[0]:.4g} to {stretch[1]:.4g}, and temperatures from "
        f"{temperature[0]:.4g} K to {temperature[1]:.4g} K. A simulation that leaves this range warns.",
    ]
    if fit.warnings:
        sections += ["## Warnings", "\n".join(f"- {note[0].upper()}{note[1:]}." for note in fit.warnings)]
    return "\n\n".join(sections) + "\n"

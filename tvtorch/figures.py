"""Run the three experiments of the paper, and draw a figure for each."""

import argparse
import warnings
from collections.abc import Sequence
from pathlib import Path

from tvtorch import command
from tvtorch.errors import ModelWarning
from tvtorch.studies import paper

_FIGURES = {
    "rotation": paper.turning_annulus,
    "creep": paper.creeping_strip,
    "shape-memory": paper.shape_memory_beam,
}


def main(argv: Sequence[str] | None = None) -> int:
    parser = command.make_parser("figures", __doc__)
    parser.add_argument(
        "--out", type=Path, default=Path("out/figures"), metavar="DIR", help="for the figures"
    )
    return command.run(parser, _act, argv)


def _act(arguments: argparse.Namespace) -> None:
    # The figures show what the warnings are about.
    warnings.simplefilter("ignore", ModelWarning)
    arguments.out.mkdir(parents=True, exist_ok=True)
    for name, draw in _FIGURES.items():
        draw(path := arguments.out / f"{name}.png")
        if not arguments.quiet:
            print(path)


if __name__ == "__main__":
    command.exit_with(main)

"""The commands and their arguments."""

import argparse
import re
from collections.abc import Callable, Sequence
from pathlib import Path

from jaxgeo._version import __version__


def parse(words: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser("jaxgeo", description="Faulted surfaces and layered gravity inversion.")
    parser.add_argument("--version", action="version", version=f"jaxgeo {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose.capitalize() + ".", allow_abbrev=False)

    grid = command("grid", "grid a horizon from its picks and faults")
    grid.add_argument("points", type=Path, metavar="POINTS", help="table of x, y, a value and perhaps its std")
    grid.add_argument("-o", "--output", type=Path, required=True, metavar="OUT", help="grid to write, .nc or .csv")
    grid.add_argument("--faults", type=Path, metavar="F", help="table of fault, x, y")
    grid.add_argument("--spacing", type=_numbers(1, 2), metavar="D", help="D or DX/DY (default: from the picks)")
    grid.add_argument("--region", type=_numbers(4), metavar="W/E/S/N", help="(default: around the picks)")
    chosen = "(default: by cross-validation)"
    grid.add_argument("--tension", type=float, metavar="T", help=f"0 for least curvature to 1 for least slope {chosen}")
    grid.add_argument("--coupling", type=float, metavar="C", help=f"0 for clean cuts to 1 for no faults {chosen}")
    grid.add_argument("--column", metavar="NAME", help="column of values (default: found by its name)")

    for name, purpose in (
        ("forward", "compute a model's gravity"),
        ("invert", "find surfaces and densities from gravity"),
    ):
        job = command(name, purpose)
        job.add_argument("project", type=Path, metavar="PROJECT.toml", help="`jaxgeo demo` writes an example")
        job.add_argument("-o", "--output", type=Path, required=True, metavar="DIR", help="folder for the results")
    forward = commands.choices["forward"]
    forward.add_argument("--layers", action="store_true", help="add the field of each layer and body")
    forward.add_argument("--gradient", action="store_true", help="add the vertical gradient, in Eotvos")

    demo = command("demo", "write a small project and invert it")
    demo.add_argument("name", nargs="?", choices=["salt-dome"], default="salt-dome", help="which one")
    demo.add_argument("-o", "--output", type=Path, default=Path("demo"), metavar="DIR", help="(default: demo)")

    # argparse would take the "-5/5/0/9" of "--region -5/5/0/9" for an option.
    joined: list[str] = []
    for word in words:
        if joined[-1:] in (["--region"], ["--spacing"]) and re.match(r"-[\d.]", word):
            word = f"{joined.pop()}={word}"
        joined.append(word)
    return parser.parse_args(joined or ["--help"])


def _numbers(*counts: int) -> Callable[[str], list[float]]:
    def convert(text: str) -> list[float]:
        try:
            if len(values := [float(part) for part in text.split("/")]) in counts:
                return values
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"{text!r} is not {' or '.join(map(str, counts))} numbers with / between")

    return convert

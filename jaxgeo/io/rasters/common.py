"""What the grid formats share: a header is checked before anything is allocated for its values."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from jaxgeo._arrays import Host
from jaxgeo.errors import InputError
from jaxgeo.geometry.grid import MAX_NODES, Grid
from jaxgeo.io.numerals import HUGE


@dataclass(frozen=True, eq=False)
class Raster:
    grid: Grid
    values: Host  # [y, x] from the first node, with NaN for blanks
    name: str = "z"
    crs: str = ""  # as WKT, or like "EPSG:23031"
    pixels: bool = False  # whether the file thinks of the nodes as centres of cells
    unit: str = ""  # of the values
    map_unit: str = ""


def lattice(nx: float, ny: float, x0: float, y0: float, dx: float, dy: float, rotation: float = 0.0) -> Grid:
    if not (nx >= 2 and ny >= 2 and nx * ny <= MAX_NODES and nx % 1 == ny % 1 == 0):
        raise InputError(f"its header claims {nx:.0f} × {ny:.0f} nodes; a grid has from 2 × 2 to {MAX_NODES:,}")
    if not (np.abs([x0, y0, dx, dy, rotation]) < 1e15).all() or min(dx, dy) <= 1e-12 * max(abs(x0), abs(y0), 1e-100):
        raise InputError(f"its header has an impossible origin ({x0:g}, {y0:g}) or spacing ({dx:g}, {dy:g})")
    return Grid.at((x0, y0), (dx, dy), (int(ny), int(nx)), rotation)


def between(nx: float, ny: float, west: float, east: float, south: float, north: float) -> Grid:
    return lattice(nx, ny, west, south, (east - west) / max(nx - 1, 1), (north - south) / max(ny - 1, 1))


def numbers(text: str, size: int) -> Host:
    """Exactly this many. They may have decimal commas or Fortran's exponents, or touch at a minus sign."""
    words = text.split() if len(text) >= size else []
    if len(words) != size or "," in text or "D" in text:
        text = text.replace(",", " " if "." in text else ".").replace("D", "E")
        words = re.sub(r"(?<=[\d.])-", " -", text).split()
    if len(words) != size:
        raise InputError(f"it has {len(words):,} values where {size:,} are due; is it cut short?")
    try:
        return np.array(words, float)
    except ValueError as error:
        raise InputError(f"one of its values is not a number ({str(error)[:80]})") from None


def binary(data: bytes, kind: str, size: int, offset: int) -> Host:
    if len(data) < offset + size * np.dtype(kind).itemsize:
        raise InputError(f"it has too few bytes for its {size:,} values; is it cut short?")
    with np.errstate(invalid="ignore"):
        return np.frombuffer(data, kind, size, offset).astype(float)


def blanked(values: Host, null: float = np.nan) -> Host:
    """Every format's largest nulls are beyond any real value."""
    return np.where((np.abs(values) < HUGE) & ~np.isclose(values, null, rtol=1e-7, atol=0), values, np.nan)


def by_columns(grid: Grid, values: Host, null: float) -> Host:
    """A map from values that run column by column, each from the north."""
    return blanked(values, null).reshape(grid.nx, grid.ny).T[::-1]


def lines(rows: Iterable[Host], null: str, across: int = 0, width: int = 0) -> str:
    """Each row starts a line, and takes as many as it needs of `across` numbers."""
    found = []
    for row in rows:
        words = [(null if value != value else _number(value, width)).rjust(width) for value in row.tolist()]
        found += [
            ("" if width else " ").join(words[k : k + (across or row.size)])
            for k in range(0, row.size, across or row.size)
        ]
    return "\n".join(found) + "\n"


def _number(value: float, width: int) -> str:
    """In fixed columns a number without a point would be taken to have implied decimals."""
    return f"{value:#.12G}" if width else f"{value:.12g}"


def limits(values: Host) -> tuple[float, float]:
    known = values[np.isfinite(values)]
    return (float(known.min()), float(known.max())) if known.size else (0.0, 0.0)


def null_for(values: Host, usual: str, remote: str) -> str:
    """A format's `usual` null, which is negative, unless the values come near it."""
    return usual if limits(values)[0] > 0.9999 * float(usual) else remote


def one_line(text: str) -> str:
    """Users' text as it may stand in a header."""
    return re.sub(r"[^\w .+:/()-]+", "_", text).strip()[:60]

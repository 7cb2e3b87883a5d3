"""What the grid formats share: a header is checked before anything is allocated for its values."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from jaxgeo._arrays import Host
from jaxgeo.errors import InputError
from jaxgeo.geometry.grid import MAX_NODES, Grid
from jaxgeo.io.numerals import HUGE

# Beyond these, a header's numbers are taken to be damaged: float64 could no longer tell one node from the next.
_LARGEST_COORDINATE = 1e15
_FINEST_SPACING = 1e-12  # of the size of the origin
_NEAR_ZERO = 1e-100  # stands for that size if the origin is 0

_SINGLE_ROUNDING = 1e-7  # relative: a null that went through float32 is still recognized
_CLEAR_OF_NULL = 0.9999  # of a negative null: values above this are not taken for it by a reader that rounds
_LONGEST_NAME = 60  # characters of a user's text in a header


@dataclass(frozen=True, eq=False)
class Raster:
    """A grid as it passes to and from the module of a format."""

    grid: Grid
    values: Host  # [y, x] from the first node, with NaN for blanks
    name: str = "z"
    crs: str = ""  # as WKT, or like "EPSG:23031"
    pixels: bool = False  # whether the file thinks of the nodes as centres of cells
    unit: str = ""  # of the values
    map_unit: str = ""


def lattice(nx: float, ny: float, x0: float, y0: float, dx: float, dy: float, rotation: float = 0.0) -> Grid:
    """The grid that a header describes, if it is a possible one."""
    if not (nx >= 2 and ny >= 2 and nx * ny <= MAX_NODES and nx % 1 == ny % 1 == 0):
        raise InputError(f"its header claims {nx:.0f} × {ny:.0f} nodes; a grid has from 2 × 2 to {MAX_NODES:,}")
    is_in_range = (np.abs([x0, y0, dx, dy, rotation]) < _LARGEST_COORDINATE).all()
    if not is_in_range or min(dx, dy) <= _FINEST_SPACING * max(abs(x0), abs(y0), _NEAR_ZERO):
        raise InputError(f"its header has an impossible origin ({x0:g}, {y0:g}) or spacing ({dx:g}, {dy:g})")
    return Grid.at((x0, y0), (dx, dy), (int(ny), int(nx)), rotation)


def between(nx: float, ny: float, west: float, east: float, south: float, north: float) -> Grid:
    """The same from the outermost nodes."""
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
    """`size` values of this NumPy `kind`, from the byte at `offset` on."""
    if len(data) < offset + size * np.dtype(kind).itemsize:
        raise InputError(f"it has too few bytes for its {size:,} values; is it cut short?")
    with np.errstate(invalid="ignore"):
        return np.frombuffer(data, kind, size, offset).astype(float)


def blanked(values: Host, null: float = np.nan) -> Host:
    """With NaN for this `null`, and for the largest nulls of every format, which are beyond any real value."""
    is_null = np.isclose(values, null, rtol=_SINGLE_ROUNDING, atol=0)
    return np.where((np.abs(values) < HUGE) & ~is_null, values, np.nan)


def by_columns(grid: Grid, values: Host, null: float) -> Host:
    """A map from values that run column by column, each from the north."""
    return blanked(values, null).reshape(grid.nx, grid.ny).T[::-1]


def lines(rows: Iterable[Host], null: str, across: int = 0, width: int = 0) -> str:
    """Each row starts a line, and takes as many as it needs of `across` numbers, in fields of this `width` if any."""
    separator = "" if width else " "
    found = []
    for row in rows:
        words = [(null if math.isnan(value) else _number(value, width)).rjust(width) for value in row.tolist()]
        per_line = across or row.size
        found += [separator.join(words[k : k + per_line]) for k in range(0, row.size, per_line)]
    return "\n".join(found) + "\n"


def _number(value: float, width: int) -> str:
    """In fixed columns a number without a point would be taken to have implied decimals."""
    return f"{value:#.12G}" if width else f"{value:.12g}"


def limits(values: Host) -> tuple[float, float]:
    known = values[np.isfinite(values)]
    return (float(known.min()), float(known.max())) if known.size else (0.0, 0.0)


def null_for(values: Host, usual: str, remote: str) -> str:
    """A format's `usual` null, which is negative, unless the values come near it."""
    return usual if limits(values)[0] > _CLEAR_OF_NULL * float(usual) else remote


def one_line(text: str) -> str:
    """Users' text as it may stand in a header."""
    return re.sub(r"[^\w .+:/()-]+", "_", text).strip()[:_LONGEST_NAME]

"""ZMAP+, whose values run column by column from the north.

Its limits are nodes and not the edges of cells, except in the ZMAP that GDAL writes.
"""

import re
from pathlib import Path

import numpy as np

from jaxgeo._arrays import Host
from jaxgeo.errors import InputError, remark, warn
from jaxgeo.io.files import read_text
from jaxgeo.io.numerals import is_number
from jaxgeo.io.rasters.common import Raster, between, blanked, by_columns, lattice, lines, null_for, numbers, one_line

_HEADER_LENGTH = 20_000  # characters, which is more than any header has
# The layout that is written. A field holds twelve digits with a sign and an exponent, and four fill a line of 80.
_FIELD_WIDTH = 20
_VALUES_PER_LINE = 4


def read(path: Path) -> Raster:
    text = read_text(path)
    opening = text[:_HEADER_LENGTH]
    crs = re.search(r"(?im)^!\s*COORDINATE REFERENCE SYSTEM:[ \t]*([^<\s].*)", opening)
    uncommented = re.sub(r"(?m)^[ \t]*(!|\+ ).*", "", text)
    _, header, body = re.split(r"(?m)^[ \t]*@.*", uncommented, maxsplit=2)
    layout, geometry = map(_fields, header.strip().split("\n")[:2])
    width, null, null_as_text, decimals = layout[:4]
    ny, nx, west, east, south, north = numbers(" ".join(geometry[:6]), 6)
    has_cells = bool(re.search(r"(?im)^!\s*Created by GDAL", opening))
    if has_cells:
        remark(f"{path} was written by GDAL, so its limits are taken as the outer edges of its cells")
        dx = (east - west) / max(nx, 1)
        dy = (north - south) / max(ny, 1)
        grid = lattice(nx, ny, west + dx / 2, south + dy / 2, dx, dy)
    else:
        grid = between(nx, ny, west, east, south, north)
    first_column = int(layout[4] or 1) if len(layout) > 4 else 1
    if first_column > 1:
        body = "\n".join(line[first_column - 1 :] for line in body.split("\n"))
    has_implied_decimals = int(decimals or 0) > 0 and not re.search(r"[.,]", body)
    if null_as_text and not is_number(null_as_text):
        body = body.replace(null_as_text, "nan".rjust(len(null_as_text)))
        null_as_text = ""
    values = _values(body, grid.size, width)
    null_value = numbers(null or null_as_text or "nan", 1)[0]
    values = by_columns(grid, values, null_value)
    if has_implied_decimals:
        values = _with_decimals(path, values, int(decimals), null_value)
    return Raster(grid, values, crs=crs[1].strip() if crs else "", pixels=has_cells)


def _fields(line: str) -> list[str]:
    return [field.strip() for field in line.split(",")]


def _values(body: str, size: int, width: str) -> Host:
    """Numbers that fill their fields touch, and are then parted by the header's `width`."""
    try:
        return numbers(body, size)
    except InputError:
        characters = int(width)
        do_touch = re.search(rf"\.\d*\.|\d{{{characters + 1}}}", body)
        if not do_touch:
            raise
        return numbers(re.sub(f"(.{{{characters}}})", r"\1 ", body), size)


def _with_decimals(path: Path, values: Host, decimals: int, null: float) -> Host:
    """As Fortran reads whole numbers in a field that has decimals. Some programs write them, and mean no such thing."""
    scaled = blanked(values / 10.0**decimals, null)
    advice = "if they are whole numbers, set that fourth field to 0"
    if 0 < np.nanmax(np.abs(scaled), initial=0) < 1:
        raise InputError(f"its values have no points, and its header's {decimals} decimals put all below 1; {advice}")
    warn(f"{path}: its values have no points, and are taken to have its header's {decimals} decimals; {advice}")
    return scaled


def write(path: Path, raster: Raster) -> None:
    grid = raster.grid
    crs = " ".join(raster.crs.split()) or "<null>"
    # Readers that work in float32, such as xtgeo, fail to recognize 1e30.
    null = null_for(raster.values, "-99999.0", "0.1000000E+31")
    head = [
        f"! COORDINATE REFERENCE SYSTEM: {crs}",
        f"@{one_line(raster.name)} HEADER, GRID, {_VALUES_PER_LINE}",
        f"{_FIELD_WIDTH}, {null}, , 7, 1",
        ", ".join([str(grid.ny), str(grid.nx), *(f"{edge:.12g}" for edge in grid.region)]),
        "0.0, 0.0, 0.0",
        "@\n",
    ]
    path.write_text("\n".join(head) + lines(raster.values[::-1].T, null, _VALUES_PER_LINE, _FIELD_WIDTH), "utf-8")

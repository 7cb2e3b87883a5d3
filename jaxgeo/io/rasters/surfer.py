"""Surfer 6, as text or binary, and Surfer 7. Rows run from the south.

A Surfer 6 header is a tag, nx and ny, and the least and greatest x, y and z. Surfer 7 is a series of sections, each of
which opens with its tag and its length.
"""

import re
import struct
from pathlib import Path

import numpy as np

from jaxgeo.errors import InputError
from jaxgeo.io.files import read_bytes, read_text
from jaxgeo.io.rasters.common import Raster, between, binary, blanked, lattice, limits, lines, numbers

NULL = 1.70141e38

_HEADER_NUMBERS = 8  # after the tag, in text
_VALUES_PER_LINE = 10
_HEADER_6 = struct.Struct("<4s2h6d")
_MOST_NODES_6 = 32767  # a side, which it keeps in 16 bits
_SECTION = struct.Struct("<4sI")
_VERSION = struct.Struct("<i")
_GRID_SECTION = struct.Struct("<2i8d")  # ny, nx, x0, y0, dx, dy, the least and greatest z, the rotation and the null


def read_text_grid(path: Path) -> Raster:
    *header, body = re.split(r"\s+", read_text(path).strip(), maxsplit=1 + _HEADER_NUMBERS)
    *geometry, _, _ = numbers(" ".join(header[1:]), _HEADER_NUMBERS)
    grid = between(*geometry)
    return Raster(grid, blanked(numbers(body, grid.size)).reshape(grid.shape))


def write_text_grid(path: Path, raster: Raster) -> None:
    grid = raster.grid
    west, east, south, north = grid.region
    head = np.array([(grid.nx, grid.ny), (west, east), (south, north), limits(raster.values)])
    path.write_text("DSAA\n" + lines(head, "") + lines(raster.values, str(NULL), _VALUES_PER_LINE))


def read_6(path: Path) -> Raster:
    data = read_bytes(path)
    grid = between(*struct.unpack_from("<2h4d", data, len(b"DSBB")))
    return Raster(grid, blanked(binary(data, "<f4", grid.size, _HEADER_6.size)).reshape(grid.shape))


def write_6(path: Path, raster: Raster) -> None:
    grid = raster.grid
    if max(grid.shape) > _MOST_NODES_6:
        raise InputError(f"Surfer 6 holds at most {_MOST_NODES_6:,} nodes a side")
    head = _HEADER_6.pack(b"DSBB", grid.nx, grid.ny, *grid.region, *limits(raster.values))
    path.write_bytes(head + np.nan_to_num(raster.values, nan=NULL).astype("<f4").tobytes())


def read_7(path: Path) -> Raster:
    """In version 1 of the format the null is a threshold, and in version 2 a value."""
    data = read_bytes(path)
    (version,) = _VERSION.unpack_from(data, _SECTION.size)
    offset = 0
    grid = None
    null = NULL
    while True:
        tag, length = _SECTION.unpack_from(data, offset)
        offset += _SECTION.size
        if tag == b"GRID":
            ny, nx, x0, y0, dx, dy, _, _, rotation, null = _GRID_SECTION.unpack_from(data, offset)
            grid = lattice(nx, ny, x0, y0, dx, dy, rotation)
        elif tag == b"DATA" and grid:
            values = blanked(binary(data, "<f8", grid.size, offset), null)
            if version == 1 and null > 0:  # a negative null is meant as a value, or it would blank everything
                values[values >= null] = np.nan
            return Raster(grid, values.reshape(grid.shape))
        offset += length


def write_7(path: Path, raster: Raster) -> None:
    grid = raster.grid
    sections = {
        b"DSRB": _VERSION.pack(2),
        b"GRID": _GRID_SECTION.pack(*grid.shape, grid.x0, grid.y0, grid.dx, grid.dy, *limits(raster.values), 0, NULL),
        b"DATA": np.nan_to_num(raster.values, nan=NULL).astype("<f8").tobytes(),
    }
    with path.open("wb") as file:
        for tag, content in sections.items():
            file.write(_SECTION.pack(tag, len(content)))
            file.write(content)

"""Surfer 6, as text or binary, and Surfer 7. Rows run from the south."""

import re
import struct
from pathlib import Path

import numpy as np

from jaxgeo.errors import InputError
from jaxgeo.io.files import read_bytes, read_text
from jaxgeo.io.rasters.common import Raster, between, binary, blanked, lattice, limits, lines, numbers

NULL = 1.70141e38


def read_text_grid(path: Path) -> Raster:
    *header, body = re.split(r"\s+", read_text(path).strip(), maxsplit=9)
    grid = between(*numbers(" ".join(header[1:]), 8)[:6])
    return Raster(grid, blanked(numbers(body, grid.size)).reshape(grid.shape))


def write_text_grid(path: Path, raster: Raster) -> None:
    head = [
        np.array(pair)
        for pair in (raster.grid.shape[::-1], *np.reshape(raster.grid.region, (2, 2)), limits(raster.values))
    ]
    path.write_text("DSAA\n" + lines(head, "") + lines(raster.values, "1.70141e+38", 10))


def read_6(path: Path) -> Raster:
    data = read_bytes(path)
    grid = between(*struct.unpack_from("<2h4d", data, 4))
    return Raster(grid, blanked(binary(data, "<f4", grid.size, 56)).reshape(grid.shape))


def write_6(path: Path, raster: Raster) -> None:
    if max(raster.grid.shape) > 32767:
        raise InputError("Surfer 6 holds at most 32,767 nodes a side")
    head = struct.pack("<4s2h6d", b"DSBB", *raster.grid.shape[::-1], *raster.grid.region, *limits(raster.values))
    path.write_bytes(head + np.nan_to_num(raster.values, nan=NULL).astype("<f4").tobytes())


def read_7(path: Path) -> Raster:
    """In version 1 of the format the null is a threshold, and in version 2 a value."""
    data = read_bytes(path)
    (version,) = struct.unpack_from("<i", data, 8)
    offset = 0
    grid = None
    null = NULL
    while True:
        tag, size = struct.unpack_from("<4sI", data, offset)
        if tag == b"GRID":
            ny, nx, x0, y0, dx, dy, _, _, rotation, null = struct.unpack_from("<2i8d", data, offset + 8)
            grid = lattice(nx, ny, x0, y0, dx, dy, rotation)
        elif tag == b"DATA" and grid:
            values = blanked(binary(data, "<f8", grid.size, offset + 8), null)
            if version == 1 and null > 0:  # a negative null is meant as a value, or it would blank everything
                values[values >= null] = np.nan
            return Raster(grid, values.reshape(grid.shape))
        offset += 8 + size


def write_7(path: Path, raster: Raster) -> None:
    grid = raster.grid
    head = struct.pack("<4s2i4si", b"DSRB", 4, 2, b"GRID", 72)
    head += struct.pack(
        "<2i8d4si",
        *grid.shape,
        grid.x0,
        grid.y0,
        grid.dx,
        grid.dy,
        *limits(raster.values),
        0,
        NULL,
        b"DATA",
        8 * grid.size,
    )
    path.write_bytes(head + np.nan_to_num(raster.values, nan=NULL).astype("<f8").tobytes())

"""Irap classic, as text or as big-endian Fortran records. Rows run from the first node, and may be rotated about it."""

import math
import re
import struct
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jaxgeo._arrays import Host
from jaxgeo.errors import InputError, warn
from jaxgeo.io.files import read_bytes, read_text
from jaxgeo.io.rasters.common import Raster, binary, blanked, lattice, limits, lines, numbers

NULL = 9999900.0  # in text, anything larger is blank too


def _raster(nx: float, ny: float, x0: float, y0: float, dx: float, dy: float, rotation: float, values: Host) -> Raster:
    """A negative dy makes the rows run the other way."""
    back, angle = (ny - 1) * min(dy, 0), np.radians(rotation)
    grid = lattice(nx, ny, x0 - back * np.sin(angle), y0 + back * np.cos(angle), dx, abs(dy), rotation)
    return Raster(grid, blanked(values, NULL).reshape(grid.shape)[:: 1 if dy > 0 else -1])


def read_text_grid(path: Path) -> Raster:
    *header, body = re.split(r"\s+", read_text(path).strip(), maxsplit=19)
    _, ny, dx, dy, x0, _, y0, _, nx, rotation, *pivot = numbers(" ".join(header), 19)[:12]
    values = numbers(body, lattice(nx, ny, x0, y0, dx, abs(dy), rotation).size)
    _check_pivot(path, (x0, y0), pivot, rotation, dx)
    return _raster(nx, ny, x0, y0, dx, dy, rotation, np.where(values < NULL, values, np.nan))


def _check_pivot(path: Path, origin: Sequence[float], pivot: Sequence[float], rotation: float, dx: float) -> None:
    """The header names a centre of rotation. Other readers pass over it, and some writers leave it 0."""
    if rotation % 360 and any(pivot) and math.dist(origin, pivot) > dx / 2:
        warn(f"{path} names a centre of rotation apart from its first node, about which it is turned here; check it")


def write_text_grid(path: Path, raster: Raster) -> None:
    grid = raster.grid
    if limits(raster.values)[1] >= NULL:
        raise InputError(f"Irap text takes values from {NULL:.0f} up for blanks; choose another format")
    head = [-996, grid.ny, grid.dx, grid.dy], grid.region, [grid.nx, grid.rotation, grid.x0, grid.y0], [0] * 7
    path.write_text(lines(map(np.array, head), "") + lines([raster.values.ravel()], "9999900.0000", 6))


def read_binary(path: Path) -> Raster:
    data = read_bytes(path)
    ny, x0, _, y0, _, dx, dy, _, _, nx, rotation, *pivot = struct.unpack_from(">i6f3i3f", data, 8)
    size, offset, records = lattice(nx, ny, x0, y0, dx, abs(dy), rotation).size, 100, []
    while offset + 4 <= len(data):
        (length,) = struct.unpack_from(">I", data, offset)
        records.append(data[offset + 4 : offset + 4 + length])
        closing = data[offset + 4 + length : offset + 8 + length]
        if len(closing) == 4 and closing != data[offset : offset + 4]:
            raise InputError(f"the record at byte {offset:,} does not end with its own length; the file is damaged")
        offset += length + 8
    if offset != len(data):
        raise InputError("its last record is incomplete; is it cut short?")
    body = b"".join(records)
    if len(body) > 4 * size:
        raise InputError(f"it has {len(body) // 4:,} values where {size:,} are due")
    _check_pivot(path, (x0, y0), pivot, rotation, dx)
    return _raster(nx, ny, x0, y0, dx, dy, rotation, binary(body, ">f4", size, 0))


def write_binary(path: Path, raster: Raster) -> None:
    grid = raster.grid
    origin = np.array([grid.x0, grid.y0])
    if (shift := np.abs(origin.astype(np.float32) - origin).max()) > 1e-3 * grid.dx:
        warn(f"Irap binary keeps its origin in single precision, which moves this grid by {shift:.2g}")
    records = [
        struct.pack(">2i6f", -996, grid.ny, *grid.region, grid.dx, grid.dy),
        struct.pack(">i3f", grid.nx, grid.rotation, grid.x0, grid.y0),
        bytes(28),
        *(row.tobytes() for row in np.nan_to_num(raster.values, nan=1e30).astype(">f4")),
    ]
    path.write_bytes(b"".join((mark := struct.pack(">I", len(record))) + record + mark for record in records))

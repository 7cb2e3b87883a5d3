"""Irap classic, as text or as big-endian Fortran records. Rows run from the first node, and may be rotated about it.

The header has nineteen numbers:

    text     −996 ny dx dy | west east south north | nx rotation, and the x and y of its centre | seven zeros
    binary   −996 ny west east south north dx dy   | nx rotation, and the x and y of its centre | seven zeros
"""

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

_BINARY_NULL = 1e30
_MARK = -996
_HEADER_NUMBERS = 19
_SPARE_NUMBERS = 7  # at the end of the header
_WORD = 4  # bytes in a number, and in the length that stands before and after each record
_HEADER_BYTES = _WORD * (_HEADER_NUMBERS + 2 * 3)  # with the lengths of its three records
_VALUES_PER_LINE = 6
_NOTICEABLE = 1e-3  # of a cell: a greater shift of the origin is reported


def _raster(nx: float, ny: float, x0: float, y0: float, dx: float, dy: float, rotation: float, values: Host) -> Raster:
    """A negative dy makes the rows run the other way."""
    back = (ny - 1) * min(dy, 0)
    angle = np.radians(rotation)
    grid = lattice(nx, ny, x0 - back * np.sin(angle), y0 + back * np.cos(angle), dx, abs(dy), rotation)
    values = blanked(values, NULL).reshape(grid.shape)
    return Raster(grid, values if dy > 0 else values[::-1])


def read_text_grid(path: Path) -> Raster:
    *header, body = re.split(r"\s+", read_text(path).strip(), maxsplit=_HEADER_NUMBERS)
    fields = numbers(" ".join(header), _HEADER_NUMBERS)[:-_SPARE_NUMBERS]
    _, ny, dx, dy, x0, _, y0, _, nx, rotation, *pivot = fields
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
    head = [
        [_MARK, grid.ny, grid.dx, grid.dy],
        grid.region,
        [grid.nx, grid.rotation, grid.x0, grid.y0],
        [0] * _SPARE_NUMBERS,
    ]
    body = lines([raster.values.ravel()], f"{NULL:.4f}", _VALUES_PER_LINE)
    path.write_text(lines(map(np.array, head), "") + body)


def read_binary(path: Path) -> Raster:
    data = read_bytes(path)
    # From after the first length and the mark. The two lengths between the records are passed over.
    ny, x0, _, y0, _, dx, dy, _, _, nx, rotation, *pivot = struct.unpack_from(">i6f3i3f", data, 2 * _WORD)
    size = lattice(nx, ny, x0, y0, dx, abs(dy), rotation).size
    body = _joined_records(data, _HEADER_BYTES)
    if len(body) > _WORD * size:
        raise InputError(f"it has {len(body) // _WORD:,} values where {size:,} are due")
    _check_pivot(path, (x0, y0), pivot, rotation, dx)
    return _raster(nx, ny, x0, y0, dx, dy, rotation, binary(body, ">f4", size, 0))


def _joined_records(data: bytes, offset: int) -> bytes:
    """The contents of all the records from this byte on."""
    records = []
    while offset + _WORD <= len(data):
        opening = data[offset : offset + _WORD]
        end = offset + _WORD + int.from_bytes(opening, "big")
        records.append(data[offset + _WORD : end])
        closing = data[end : end + _WORD]
        if len(closing) == _WORD and closing != opening:
            raise InputError(f"the record at byte {offset:,} does not end with its own length; the file is damaged")
        offset = end + _WORD
    if offset != len(data):
        raise InputError("its last record is incomplete; is it cut short?")
    return b"".join(records)


def write_binary(path: Path, raster: Raster) -> None:
    grid = raster.grid
    origin = np.array([grid.x0, grid.y0])
    shift = np.abs(origin.astype(np.float32) - origin).max()
    if shift > _NOTICEABLE * grid.dx:
        warn(f"Irap binary keeps its origin in single precision, which moves this grid by {shift:.2g}")
    contents = [
        struct.pack(">2i6f", _MARK, grid.ny, *grid.region, grid.dx, grid.dy),
        struct.pack(">i3f", grid.nx, grid.rotation, grid.x0, grid.y0),
        bytes(_WORD * _SPARE_NUMBERS),
        *(row.tobytes() for row in np.nan_to_num(raster.values, nan=_BINARY_NULL).astype(">f4")),
    ]
    path.write_bytes(b"".join(map(_as_record, contents)))


def _as_record(content: bytes) -> bytes:
    length = len(content).to_bytes(_WORD, "big")
    return length + content + length

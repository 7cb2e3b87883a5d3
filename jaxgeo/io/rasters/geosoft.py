"""Geosoft's binary grids, plain or compressed. They are only read.

A header of 512 bytes is followed by vectors of nodes from the south-west, which are rows or else columns. A stored
number n stands for the value n / multiplier + base.
"""

import struct
import zlib
from pathlib import Path

import numpy as np

from jaxgeo.errors import InputError
from jaxgeo.io.files import read_bytes
from jaxgeo.io.rasters.common import Raster, binary, blanked, lattice

# The size of a number, perhaps plus 1024; its kind; two counts; and 1 or −1 for rows or columns.
MARK = rb"(?s)[\1\2\4\x08][\0\4]\0\0[\0-\2]\0\0\0.{8}(\x01\0\0\0|\xff{4})"

_HEADER = struct.Struct("<5i7d")
_HEADER_BYTES = 512
_COMPRESSED = 1024
_BLOCK_HEADER_BYTES = 16


def read(path: Path) -> Raster:
    data = read_bytes(path)
    width, sign, length, vectors, order, along, between, x0, y0, rotation, base, multiplier = _HEADER.unpack_from(data)
    is_by_rows = order == 1
    nx, ny, dx, dy = (length, vectors, along, between) if is_by_rows else (vectors, length, between, along)
    grid = lattice(nx, ny, x0, y0, dx, dy, rotation)
    if not multiplier:
        raise InputError("its header has a multiplier of 0")
    size = width % _COMPRESSED
    kind = np.dtype(f"<{'f' if size == 8 or (size, sign) == (4, 2) else 'ui'[sign]}{size}")
    body = _unpacked(data, grid.size * size) if width > _COMPRESSED else data[_HEADER_BYTES:]
    values = blanked(binary(body, kind.str, grid.size, 0))
    if kind.kind != "f":  # the blank is the greatest unsigned number, or the negative of the greatest signed one
        values[values == np.iinfo(kind).max * (-1 if sign else 1)] = np.nan
    values = (values / multiplier + base).reshape(vectors, length)
    return Raster(grid, values if is_by_rows else values.T)


def _unpacked(data: bytes, size: int) -> bytes:
    """A table gives the place and the length of each block. Each is zlib's, though its header names another method."""
    (blocks,) = struct.unpack_from("<8xi", data, _HEADER_BYTES)
    table = struct.unpack_from(f"<16x{blocks}q{blocks}i", data, _HEADER_BYTES)
    body = bytearray()
    for start, length in zip(table[:blocks], table[blocks:], strict=True):
        try:
            block = data[start + _BLOCK_HEADER_BYTES : start + length + _BLOCK_HEADER_BYTES]
            body += zlib.decompressobj().decompress(block, max(size - len(body), 1))
        except zlib.error as error:
            raise InputError(f"a block cannot be unpacked; it is damaged or cut short ({error})") from None
    return bytes(body)

"""Geosoft's Grid eXchange Format, plain or compressed.

The origin is always the bottom left corner. The sense says from which corner the values run, and which way.
"""

import re
from pathlib import Path

import numpy as np

from jaxgeo import units
from jaxgeo._arrays import Host
from jaxgeo.errors import InputError, warn
from jaxgeo.geometry.crs import coordinate_system, one_line
from jaxgeo.geometry.frames import unit_of_system
from jaxgeo.io.files import read_text
from jaxgeo.io.numerals import is_number
from jaxgeo.io.rasters.common import Raster, blanked, lattice, numbers

# A compressed value is a whole number in base 90, of #GTYPE characters.
_BASE = 90
_ZERO = ord("%")
_BLANK = ord("!")
_REPEAT = ord('"')  # it is followed by a count and by the value to repeat
_MOST_DIGITS = 8  # more would not fit a double

# The senses whose values run along rows, from the north, and from the east. The last two hold for either sign.
_BY_ROWS = 1, -2, 3, -4
_FROM_NORTH = 2, 3
_FROM_EAST = 3, 4


def read(path: Path) -> Raster:
    header, body = re.split(r"(?im)^#GRID\s*$", read_text(path), maxsplit=1)
    # Only the first four letters of a key count, and its value may follow on the same line.
    keys = {key[:4].upper(): value.strip(' "') for key, value in re.findall(r"(?m)^#(\w+)\s+(?!#)(\S.*)", header)}

    def number(key: str, default: float | None = None) -> float:
        return numbers(keys[key[:4]], 1)[0] if key[:4] in keys or default is None else default

    def listed(key: str, default: str) -> list[str]:
        return re.findall(r'[^\s,"]+', keys.get(key[:4], default))

    sense = int(number("SENSE", 1))
    if abs(sense) not in range(1, 5):
        raise InputError(f"its #SENSE is {sense}, and must be from 1 to 4 or from −1 to −4")
    *map_unit, last = listed("UNIT_LENGTH", "1")
    metres = float(last) if is_number(last) else units.factor(last, units.LENGTH, "#UNIT_LENGTH")
    in_degrees = units.is_degrees(" ".join(map_unit))
    if in_degrees:
        metres = 1.0
    by_rows = sense in _BY_ROWS
    along = number("POINTS"), number("PTSEPARATION", 1) * metres
    across = number("ROWS"), number("RWSEPARATION", 1) * metres
    (nx, dx), (ny, dy) = (along, across) if by_rows else (across, along)
    x0 = number("XORIGIN", 0) * metres
    y0 = number("YORIGIN", 0) * metres
    grid = lattice(nx, ny, x0, y0, dx, dy, number("ROTATION", 0))

    digits = int(number("GTYPE", 0))
    values = _unpacked(body, digits, grid.size) if digits else _plain(body, keys.get("DUMM", "nan"), grid.size)
    values = values.reshape(grid.shape) if by_rows else values.reshape(grid.nx, grid.ny).T
    if abs(sense) in _FROM_NORTH:
        values = values[::-1]
    if abs(sense) in _FROM_EAST:
        values = values[:, ::-1]
    transform = listed("TRANSFORM", "1 0")
    scale, offset = numbers(" ".join(transform[:2]), 2)
    values = values * scale + offset

    crs = _system(path, header) if metres == 1 else ""
    length_unit = "m" if "UNIT" in keys else unit_of_system(crs)
    own_unit = units.DEGREES if in_degrees else length_unit
    unit = " ".join(transform[2:])
    return Raster(grid, values, crs=crs, unit="" if unit.casefold() == "unknown" else unit, map_unit=own_unit)


def _plain(body: str, dummy: str, size: int) -> Host:
    """The dummy may be any word, such as `*`."""
    if is_number(dummy):
        return blanked(numbers(body, size), numbers(dummy, 1)[0])
    return blanked(numbers(re.sub(rf"(?<!\S){re.escape(dummy)}(?!\S)", "nan", body), size))


def _unpacked(body: str, digits: int, size: int) -> Host:
    """The whole numbers of a compressed grid, with NaN for blanks. A line that starts with `$` is a comment."""
    if not 1 <= digits <= _MOST_DIGITS:
        raise InputError(f"its #GTYPE is {digits}, and must be from 0 to {_MOST_DIGITS}")
    packed = "".join(re.sub(r"(?m)^\$.*", "", body).split()).encode()
    groups = np.frombuffer(packed, np.uint8).reshape(-1, digits)
    figures = groups.astype(float) - _ZERO
    is_numeral = ((figures >= 0) & (figures < _BASE)).all(axis=1)
    values = np.where(is_numeral, figures @ float(_BASE) ** np.arange(digits)[::-1], np.nan)
    if not (is_numeral | np.isin(groups[:, 0], (_BLANK, _REPEAT))).all():
        raise InputError("its compressed values hold a character that is no digit of base 90")
    marks = np.flatnonzero(groups[:, 0] == _REPEAT)
    counts = np.ones(len(groups))
    counts[marks + 2] = values[marks + 1]
    counts[np.r_[marks, marks + 1]] = 0
    if counts.sum() != size:
        raise InputError(f"it has {counts.sum():,.0f} values where {size:,} are due; is it cut short?")
    return np.repeat(values, counts.astype(int))


def _system(path: Path, header: str) -> str:
    """From the code in OpenWorks' comments, or from the EPSG name with which #MAP_PROJECTION begins."""
    code = re.search(r"(?i)epsg code\s*:\s*(\d+)", header)
    if code:
        return f"EPSG:{code[1]}"
    named = re.search(r'(?im)^#MAP_PROJECTION\s+"([^"\n]+)"', header)
    if not named or "unknown" in named[1].casefold():
        return ""
    system = coordinate_system(named[1])
    if system is None or system.name.casefold() != named[1].casefold():  # PROJ also matches parts of names
        warn(f"{path}: its projection {named[1][:60]!r} has no EPSG name; give its crs if it is not the map's")
        return ""
    return one_line(system.to_wkt())

"""Longitudes and latitudes as people write them: with minutes and seconds, and with letters for the hemispheres."""

import re

import numpy as np
import pandas as pd

from jaxgeo import units
from jaxgeo._arrays import Host
from jaxgeo.errors import InputError
from jaxgeo.geometry.crs import POLE, TURN
from jaxgeo.io.numerals import ANGLE, is_angle, is_blank
from jaxgeo.io.splitting import SAMPLE
from jaxgeo.io.table import Table

_HEMISPHERES = {"N": "NORTH", "S": "SOUTH", "E": "EAST", "W": "WEST"}
_SIXTY = 60.0


def has_angles(table: Table, column: int) -> bool:
    """Whether the column's cells are angles that are more than plain numbers."""
    if table.is_numeric(column):
        return False
    cells = [str(cell).strip() for cell in table.cells[column].dropna().head(SAMPLE)]
    is_geographic = table.heading(column).quantity in ("longitude", "latitude")
    return any(ANGLE.fullmatch(cell) if is_geographic else is_angle(cell) for cell in cells)


def is_part(table: Table, column: int) -> bool:
    """Whether a column that is headed as an angle holds only its minutes, its seconds or its hemisphere."""
    if table.heading(column).quantity not in ("longitude", "latitude"):
        return False
    return _share(table, column) < 1 or _names_hemispheres(table, column, "NSEW")


def degrees(table: Table, column: int, hemispheres: str) -> Host:
    """An angle in signed degrees, with NaN for blanks. `hemispheres` is "EW" or "NS"."""
    heading = table.heading(column)
    angles = _written_out(table, column, hemispheres) if has_angles(table, column) else table.numbers(column)
    if heading.has("packed minutes", "packed seconds"):
        angles = _unpacked(table, column, angles, heading.has("packed seconds"))
    for part in _parts(table, column):
        amounts = np.nan_to_num(np.abs(table.numbers(part)))
        table.refuse(amounts > _SIXTY, part, "is more than 60")
        is_negative = table.text(column).str.match("[-−]").to_numpy()  # as in −0° 30′
        angles = angles + np.where(is_negative, -1, 1) * amounts * _share(table, part)

    letters = _hemisphere_column(table, column, hemispheres)
    if letters is not None:
        is_negative = table.text(letters).str.upper().str.startswith(hemispheres[1]).to_numpy()
        return np.where(is_negative, -np.abs(angles), angles)
    is_counted_back = heading.has("west" if hemispheres == "EW" else "south")
    return -angles if is_counted_back and (angles > 0).any() else angles


def check_not_packed(table: Table, across: int, along: int, x: Host, y: Host) -> None:
    """Refuse a longitude and a latitude that are too large for degrees, unless they are as large as a projection's."""
    most = 100**2
    if not ((np.abs(x) > most * TURN).any() or (np.abs(y) > most * POLE).any()):
        raise InputError(
            f"{table}: {table.listed([across, along])} are too large for degrees; if they run degrees and minutes "
            "together, add (ddmm) or (ddmmss) to both headings, and if they are lengths, add (m)"
        )


def _share(table: Table, column: int) -> float:
    """Of a degree, for each unit of a column. 'Lat S' is in seconds only beside a 'Lat M', and is south otherwise."""

    def unit(one: int) -> str:
        heading = table.heading(one)
        return heading.unit.casefold() or heading.words.rpartition(" ")[2]

    def is_minutes(one: int) -> bool:
        heading = table.heading(one)
        follows_degrees = one > 0 and heading.quantity in ("", table.heading(one - 1).quantity)
        return follows_degrees and (heading.has("minutes") or unit(one) == "m") and table.is_numeric(one)

    if is_minutes(column):
        return 1 / _SIXTY
    return 1 / _SIXTY**2 if units.size(unit(column), units.TIME) == 1 and is_minutes(column - 1) else 1.0


def _parts(table: Table, column: int) -> list[int]:
    """The columns of minutes and seconds that follow one of degrees."""
    parts: list[int] = []
    for other in range(column + 1, min(column + 3, table.width)):
        if table.heading(other).quantity not in ("", table.heading(column).quantity) or _share(table, other) == 1:
            break
        parts.append(other)
    return parts


def _names_hemispheres(table: Table, column: int, hemispheres: str) -> bool:
    if table.is_numeric(column):
        return False
    cells = set(table.text(column).str.upper()) - {""}
    return bool(cells) and cells <= {*hemispheres, *map(_HEMISPHERES.__getitem__, hemispheres)}


def _hemisphere_column(table: Table, column: int, hemispheres: str) -> int | None:
    """A column of nothing but these letters, which is headed as a hemisphere or stands next to the angle."""
    beside = [column + 1 + len(_parts(table, column)), column - 1]
    quantity = table.heading(column).quantity
    headed = table.having("hemisphere", "west", "south", quantity)
    found = (k for k in (*headed, *beside) if 0 <= k < table.width and _names_hemispheres(table, k, hemispheres))
    return next(found, None)


def _written_out(table: Table, column: int, hemispheres: str) -> Host:
    codes, distinct = pd.factorize(table.text(column))
    angles = np.array([_angle(cell, hemispheres) for cell in distinct])[codes]
    is_filled = ~np.array([is_blank(cell) for cell in distinct])[codes]
    table.refuse(np.isnan(angles) & is_filled, column, f"is no angle such as 65°16'44\"{hemispheres[1]}")
    return angles


def _angle(cell: str, hemispheres: str) -> float:
    found = ANGLE.fullmatch(cell)
    if not found:
        return np.nan
    letter = (found["before"] or found["after"] or hemispheres)[0].upper()
    whole, *parts = (float(number.replace(",", ".")) for number in re.findall(r"\d+[.,]?\d*", cell))
    if letter not in hemispheres or max(parts, default=0) > _SIXTY:
        return np.nan
    angle = whole + sum(part / _SIXTY**place for place, part in enumerate(parts, 1))
    return -angle if letter == hemispheres[1] or found["minus"] else angle


def _unpacked(table: Table, column: int, packed: Host, has_seconds: bool) -> Host:
    """From numbers such as 6516.743 or 651644.58, in which two digits each are the minutes and the seconds."""
    minutes, seconds = np.divmod(np.abs(packed), 100) if has_seconds else (np.abs(packed), 0 * packed)
    whole, minutes = np.divmod(minutes, 100)
    table.refuse((minutes > _SIXTY) | (seconds > _SIXTY), column, "has more than 60 minutes or seconds")
    return np.sign(packed) * (whole + minutes / _SIXTY + seconds / _SIXTY**2)

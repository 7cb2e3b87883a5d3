"""Carrying a table's other columns into a converted copy."""

import contextlib
from collections.abc import Container

import numpy as np

from jaxgeo._arrays import Host
from jaxgeo.errors import InputError
from jaxgeo.geometry.frames import vertical_of
from jaxgeo.io import columns
from jaxgeo.io.places import Places
from jaxgeo.io.table import Table
from jaxgeo.io.vocabulary import ACROSS, ALONG, NAMES, NUMERIC, VERTICALS


def with_other_columns(
    first: dict[str, Host], table: Table, implied: str, taken: Container[int | None], rows: Host | None = None
) -> dict[str, Host]:
    """These columns, and then those of the table that are not `taken`, at these rows or at all.

    `implied` is the unit to write for the depths and heights that state none.
    """
    found = dict(first)
    for column in range(table.width):
        if column in taken:
            continue
        heading = _whole_heading(table, implied, column)
        while heading in found:
            heading += "_"
        cells = _cells(table, column)
        found[heading] = cells if rows is None else cells[rows]
    return found


def implied_unit(places: Places, crs: str, map_unit: str) -> str:
    """That of the heights on their own map. On another that implies feet, even metres must be named."""
    return places.vertical_unit or ("m" if vertical_of(crs, map_unit).unit else "")


def _whole_heading(table: Table, implied: str, column: int) -> str:
    """With the unit and the datum that the comments or the coordinate system gave, since the copy has neither."""
    heading = table.heading(column)
    if heading.quantity in (*ACROSS, *ALONG) or heading.quantity not in (*NUMERIC, "magnetic", "top"):
        return heading.written
    text = heading.written
    if heading.quantity in VERTICALS and not heading.datum:
        family = ("tvd", "depth") if heading.quantity in ("tvd", "depth") else (heading.quantity,)
        if datum := columns.stated_datum(table, *family):
            text += f" from {datum}"
    unit = "" if heading.unit else columns.unit_of(table, column, implied)
    return f"{text} ({unit})" if unit else text


def _cells(table: Table, column: int) -> Host:
    """Numbers with a decimal point and without null codes. Names, and anything else, stay as they were written."""
    text = table.text(column)
    is_measured = table.heading(column).quantity not in NAMES and table.is_numeric(column)
    if is_measured and not text.str.match(r"0\d|\d{13}").any():
        with contextlib.suppress(InputError):
            return table.values(column)
    return np.asarray(text.to_numpy())

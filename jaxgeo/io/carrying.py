"""A table on another map, with all its other columns and what they mean."""

import contextlib
from collections.abc import Container, Sequence
from pathlib import Path

import numpy as np

from jaxgeo._arrays import Host
from jaxgeo.errors import InputError, count, remark
from jaxgeo.geometry.frames import Frame, vertical_of
from jaxgeo.io import columns
from jaxgeo.io.anomalies import reduction_density
from jaxgeo.io.depths import value_column
from jaxgeo.io.places import Places, own_coordinates, places_of
from jaxgeo.io.rows import complete_rows, rows_of_horizon
from jaxgeo.io.table import Table
from jaxgeo.io.tables import read_table
from jaxgeo.io.vocabulary import ACROSS, ALONG, NAMES, NUMERIC, VALUES, VERTICALS


def converted(
    path: Path, column: str | None, horizon: str | None, xy: Sequence[str] | None, crs: str
) -> tuple[dict[str, Host], str]:
    """The columns of a table of points, or of one horizon in it, brought to `crs`; and the system that they are in."""
    table = read_table(path, horizon, VALUES)
    table = rows_of_horizon(table, horizon) if horizon else table
    places = places_of(table, xy, assumed=crs)
    keep = complete_rows(table, places)
    remark(f"{table}: {count(keep.sum(), 'point')}; {places.described(table)}")
    given = places.x[keep], places.y[keep]
    frame = Frame.of(*given, places.unit, places.crs, crs)
    x, y = frame.place(*given, places.unit, str(table), places.crs)
    unit = f" ({frame.unit})" if frame.unit else ""
    first = {f"x{unit}": x, f"y{unit}": y}
    taken = [*places.columns, table.find("crs") if frame.crs else None]
    if not table.headings:
        taken.append(value := value_column(table, places, column))
        first["z"] = table.values(value)[keep]
    found = with_other_columns(first, table, implied_unit(places, frame.crs, frame.unit), taken, np.flatnonzero(keep))
    if frame.reprojects(places.unit, places.crs):
        found = found | {name: axis for name, axis in own_coordinates(*given, places.unit).items() if name not in found}
    if not table.headed("density") and (density := reduction_density(table, None)):
        found["reduction_density"] = np.full(x.size, density)
    return found, frame.crs


def with_other_columns(
    first: dict[str, Host], table: Table, implied: str, taken: Container[int | None], rows: Host
) -> dict[str, Host]:
    """These columns, and then those of the table that are not `taken`, at these rows.

    `implied` is the unit to write for the depths and heights that state none.
    """
    found = dict(first)
    for column in range(table.width):
        if column in taken:
            continue
        heading = _whole_heading(table, implied, column)
        while heading in found:
            heading += "_"
        found[heading] = _cells(table, column)[rows]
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
    if heading.quantity == "time" and columns.is_one_way(table, column) and not heading.has("one way"):
        text = f"one-way {text}"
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

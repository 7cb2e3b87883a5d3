"""The places of a table's rows: x and y in one unit, and the coordinate system that they are in."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jaxgeo import units
from jaxgeo._arrays import Host
from jaxgeo.errors import InputError, remark, warn
from jaxgeo.geometry.crs import checked_crs, has_x_north, is_geographic, is_on_earth, is_within_area, system_name
from jaxgeo.geometry.frames import Frame, could_be_degrees, straddles_the_date_line, unit_of_system, vertical_of
from jaxgeo.io import angles, columns
from jaxgeo.io.coordinates import CHOOSE_XY, coordinates, geographic_pair
from jaxgeo.io.numerals import beyond, without_null_places
from jaxgeo.io.table import MOST_LISTED, Table
from jaxgeo.io.tables import with_unit

_TERMINATOR = 999.0  # Irap and RMS end a set of points, and each line, with a row of these
_ABOUT_THE_MAP = r"\b(x|y|xy|coordinates?|coords?|eastings?|northings?|horizontal|positions?|locations?)\b"
_UTM_EASTINGS = 1e5, 9e5


@dataclass(frozen=True, eq=False)
class Places:
    """The coordinates of a table's rows, with NaN where a row has none."""

    x: Host
    y: Host
    unit: str
    columns: tuple[int, int]
    is_terminator: Host
    crs: str = ""

    @property
    def vertical_unit(self) -> str:
        """That of depths and heights which state none."""
        return vertical_of(self.crs, self.unit).unit

    @property
    def positive(self) -> str | None:
        """The direction of the system's vertical axis, if it has one."""
        return vertical_of(self.crs, self.unit).positive

    def described(self, table: Table) -> str:
        x, y = self.columns
        return f"x from {columns.described(table, x, '')} and y from {columns.described(table, y, self.unit)}"


def places_of(
    table: Table, xy: Sequence[str] | None = None, values: int = 1, crs: str = "", assumed: str = ""
) -> Places:
    """x and y in one unit. Longitudes on both sides of the date line are made to run on across it.

    `crs` is the system that the user says they are in, which overrules the file's own. They are `assumed` to be in the
    other if neither names one.
    """
    in_degrees = geographic_pair(table) if xy is None and is_geographic(crs) else None
    across, along = in_degrees or coordinates(table, xy, values)
    x, y, unit = _as_written(table, across, along, is_chosen=xy is not None)
    is_terminator = _terminators(table, x, y, across)
    known = np.isfinite(x) & np.isfinite(y) & ~is_terminator
    x, y = np.where(known, [x, y], np.nan)
    if crs:
        unit = _unit_in(crs, table, unit, could_be_degrees(x[known], y[known]))
    elif table.shapes is not None or table.crs:
        crs = table.crs if (across, along) == (0, 1) else ""  # other columns may be in any system
    elif xy is None:
        crs = _system_in_a_column(table, units.is_degrees(unit), could_be_degrees(x[known], y[known]))
        unit = unit or unit_of_system(crs)
    if not known.any():
        return Places(x, y, unit, (across, along), is_terminator, crs)

    is_named_xy = [table.heading(column).quantity for column in (across, along)] == ["x", "y"]
    if is_named_xy and xy is None and table.shapes is None and _x_is_north(table, x[known], y[known], crs or assumed):
        x, y, across, along = y, x, along, across
    _check_one_zone(table, x)
    if not unit and straddles_the_date_line(x[known], y[known]):
        unit = units.DEGREES
    written = x[known]
    x[known] = Frame.of(written, y[known], unit).place(written, y[known], "", str(table))[0]
    if (x[known] != written).any():
        remark(f"{table}: longitudes are taken from {np.nanmin(x):g} to {np.nanmax(x):g}, to make one map")
    return Places(x, y, unit, (across, along), is_terminator, crs)


def _as_written(table: Table, across: int, along: int, is_chosen: bool) -> tuple[Host, Host, str]:
    """x and y, and their unit: from the headings, from a comment, or degrees for a longitude and a latitude."""
    own, other = (table.heading(column).unit for column in (across, along))
    is_geographic = table.heading(across).quantity == "longitude" or units.is_degrees(own or other)
    if (is_geographic and not units.is_length(own)) or angles.has_angles(table, across):
        x, y = without_null_places(angles.degrees(table, across, "EW"), angles.degrees(table, along, "NS"))
        if could_be_degrees(x, y) or own or (is_chosen and not is_geographic):
            return x, y, units.DEGREES
        if not is_chosen:
            angles.check_not_packed(table, across, along, x, y)
    x, y = without_null_places(table.numbers(across), table.numbers(along))
    unit = own or other or _stated_unit(table)
    return x, y * units.ratio(other, unit, f"{table}: {table.heading(along).name}"), unit


def _stated_unit(table: Table) -> str:
    stated = columns.stated_unit(table, _ABOUT_THE_MAP, units.LENGTH)
    if not stated and columns.stated_unit(table, _ABOUT_THE_MAP, units.ANGLE):
        return units.DEGREES
    general = columns.stated_unit(table, columns.ABOUT_EVERYTHING, units.LENGTH)
    if not stated and general and units.ratio(general, "m", "") != 1:
        warn(
            f"{table}: a comment gives the unit {general}, which is not applied to x and y; if it should be, "
            f"write x ({general})"
        )
    return stated


def _x_is_north(table: Table, x: Host, y: Host, crs: str) -> bool:
    """Surveyors who work in Gauss-Krüger and its like head the northing X, but a GIS heads the easting so."""
    if not has_x_north(crs):
        return False
    as_named, swapped = is_within_area(crs, x, y), is_within_area(crs, y, x)
    if as_named == swapped:
        raise InputError(
            f"{table}: in {system_name(crs)} X is the northing, and these places lie {'in' if swapped else 'outside'} "
            f"its area either way round; with the easting first, {CHOOSE_XY}"
        )
    return swapped


def _check_one_zone(table: Table, x: Host) -> None:
    """A column headed only 'zone' may also number the beds, so it counts if its zones are neighbours on a UTM map."""
    least, most = _UTM_EASTINGS
    if not least < np.nanmedian(x) < most:
        return
    for column in [*table.matching("utm zone"), *table.headed("zone")]:
        found = [re.fullmatch(r"(\d\d?)(\.0)? ?[A-Za-z]?", cell) for cell in table.text(column).unique() if cell]
        zones = sorted({int(one[1]) for one in found if one})
        is_utm = table.heading(column).has("utm zone") or (all(found) and set(np.diff(zones)) <= {1, 59})
        if len(zones) > 1 and is_utm:
            raise InputError(
                f"{table}: {table.listed([column])} puts its rows in the UTM zones {zones[0]} to {zones[-1]}, which "
                "are different maps; give longitudes and latitudes instead, or bring all the rows to one zone"
            )


def _terminators(table: Table, x: Host, y: Host, x_column: int) -> Host:
    """The rows that only end a line. A real point may lie at 999, so z must be 999 too, or else the row far off."""
    is_terminator = (x == _TERMINATOR) & (y == _TERMINATOR)
    if not is_terminator.any():
        return is_terminator
    if table.width > 2 and table.is_numeric(2) and x_column == 0:
        return is_terminator & (table.numbers(2) == _TERMINATOR)
    return is_terminator & (beyond(x, ~is_terminator) | beyond(y, ~is_terminator))


def _unit_in(crs: str, table: Table, unit: str, fit_degrees: bool) -> str:
    """The unit of coordinates in a system that the user gave. That of a GIS file goes with the overruled system."""
    unit = "" if table.crs else unit
    if is_geographic(crs) and (units.is_length(unit) or not fit_degrees):
        raise InputError(
            f"{table} is said to be in {system_name(crs)}, but its x and y are not longitude and latitude; check the "
            f"crs, or {CHOOSE_XY}"
        )
    if units.is_degrees(unit) and not is_geographic(crs):
        raise InputError(
            f"{table} is in degrees, but is said to be in {system_name(crs)}; a file's crs is the system that it is "
            "written in, such as EPSG:4326"
        )
    return unit or unit_of_system(crs)


def _system_in_a_column(table: Table, in_degrees: bool, fit_degrees: bool) -> str:
    """The system that a `crs` column names, as in the tables that jaxgeo writes, if it can be that of x and y."""
    column = table.find("crs")
    written = [] if column is None else [text.lstrip("'") for text in table.text(column).unique() if text]
    found = {checked_crs("crs", text) for text in written[:MOST_LISTED] if is_on_earth(text)}
    if len(found) > 1:
        raise InputError(f"{table}: its rows are in several coordinate systems; give a file for each")
    crs = next(iter(found), "")
    is_possible = fit_degrees if is_geographic(crs) else not in_degrees
    return crs if is_possible else ""


def own_coordinates(x: Host, y: Host, unit: str) -> dict[str, Host]:
    """The columns in which an output gives back coordinates as its input had them."""
    if units.is_degrees(unit):
        return {"longitude": x, "latitude": y}
    return {with_unit("input_x", unit): x, with_unit("input_y", unit): y}

"""Choosing a table's rows: those of one horizon, those that are complete, and a word on any that lie far away."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxgeo._arrays import Host
from jaxgeo.errors import InputError, count, remark, warn
from jaxgeo.geometry.crs import checked_crs, is_geographic, is_on_earth, system_name
from jaxgeo.io import columns, names, units
from jaxgeo.io.frames import Frame, could_be_degrees, straddles_the_date_line, unit_of_system
from jaxgeo.io.numerals import FAR, FEWEST_TO_JUDGE, beyond, is_blank, without_null_places
from jaxgeo.io.table import MOST_LISTED, Table
from jaxgeo.io.tables import like, with_unit

_UNMET = ("nr", "fo")  # qualifiers of well tops: not reached, and faulted out
_TERMINATOR = 999.0  # Irap and RMS end a set of points, and each line, with a row of these
# A point is a stray beyond so many times the distance from the middle within which most points lie.
_STRAY = 20
_MOST = 0.9
_ROUNDING = 2e-3  # of the range: how closely a row must match a mean or a sum


@dataclass(frozen=True, eq=False)
class Places:
    """The coordinates of a table's rows, with NaN where a row has none."""

    x: Host
    y: Host
    unit: str
    columns: tuple[int, int]
    is_terminator: Host
    crs: str = ""

    def described(self, table: Table) -> str:
        x, y = self.columns
        return f"x from {columns.described(table, x, '')} and y from {columns.described(table, y, self.unit)}"


def places_of(table: Table, xy: Sequence[str] | None = None, values: int = 1, crs: str = "") -> Places:
    """x and y in one unit. Longitudes on both sides of the date line are made to run on across it.

    `crs` is the system that the user says they are in, which overrules the file's own.
    """
    in_degrees = columns.geographic_pair(table) if xy is None and is_geographic(crs) else None
    across, along = in_degrees or columns.coordinates(table, xy, values)
    unit = columns.map_unit(table, across, along)
    x, y = without_null_places(table.numbers(across), table.numbers(along))
    is_terminator = _terminators(table, x, y, across)
    y = y * units.ratio(table.heading(along).unit, unit, f"{table}: {table.heading(along).name}")
    known = np.isfinite(x) & np.isfinite(y) & ~is_terminator
    x, y = np.where(known, [x, y], np.nan)
    if crs:
        unit = _unit_in(crs, table, unit, could_be_degrees(x[known], y[known]))
    elif table.shapes is not None or table.crs:
        crs = table.crs if (across, along) == (0, 1) else ""  # other columns may be in any system
    elif xy is None:
        crs = _system_in_a_column(table, units.is_degrees(unit), could_be_degrees(x[known], y[known]))
        unit = unit or unit_of_system(crs)
    if known.any():
        if not unit and straddles_the_date_line(x[known], y[known]):
            unit = units.DEGREES
        written = x[known]
        x[known] = Frame.of(written, y[known], unit).place(written, y[known], "", str(table))[0]
        if (x[known] != written).any():
            remark(f"{table}: longitudes are taken from {np.nanmin(x):g} to {np.nanmax(x):g}, to make one map")
    return Places(x, y, unit, (across, along), is_terminator, crs)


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
            f"crs, or {columns.CHOOSE_XY}"
        )
    if units.is_degrees(unit) and not is_geographic(crs):
        raise InputError(
            f"{table} is in degrees, but is said to be in {system_name(crs)}; a file's crs is the system that it is "
            "written in, such as EPSG:4326"
        )
    return unit or unit_of_system(crs)


def _system_in_a_column(table: Table, in_degrees: bool, fit_degrees: bool) -> str:
    """The system that a `crs` column names, as in the tables that jaxgeo writes, if it can be that of x and y."""
    column = table.find(names.SYSTEM)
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


def horizon_column(table: Table) -> int | None:
    """A column that names horizons. Numbers under such a heading are codes only if another column has the depths."""
    for column in table.matching(names.HORIZON):
        if not table.is_numeric(column) or (table.matching(names.VALUE) and columns.is_whole(table, column)):
            return column
    return _grouping_column(table, names.LIKELY_HORIZON)


def _grouping_column(table: Table, meaning: names.Meaning) -> int | None:
    """A column of text with this meaning that puts the rows into several groups."""
    texts = [column for column in table.matching(meaning) if not table.is_numeric(column)]
    return next((column for column in texts if 1 < len(set(table.labels(column))) <= len(table) / 2), None)


def one_horizon(table: Table, horizon: str | None) -> Table:
    """The rows of this horizon, without the tops that a well did not meet."""
    is_the_sheet = bool(horizon and table.sheet and like(horizon, [table.sheet]))
    column = horizon_column(table)
    if horizon and column is None and not is_the_sheet:
        column = _column_that_names(table, horizon)
    if column is not None:
        table = _rows_of(table, column, horizon, is_the_sheet)
    elif (zones := _grouping_column(table, names.POSSIBLE_HORIZON)) is not None:
        warn(f"{table}: all rows are taken, though {table.listed([zones])} may name horizons; --horizon chooses one")
    table = _without_unmet(table)
    if not len(table):
        raise InputError(f"{table}: no well met this horizon")
    return table


def _column_that_names(table: Table, horizon: str) -> int:
    """The first column of text that holds this name, whatever its heading."""
    for column in range(table.width):
        if not table.is_numeric(column) and like(horizon, table.text(column).unique().tolist()):
            return column
    raise table.lacks("horizon", f"if {horizon!r} is a column, {columns.CHOOSE_COLUMN}")


def _rows_of(table: Table, column: int, horizon: str | None, is_the_sheet: bool) -> Table:
    """Those of the one horizon in this column that is like the given one, or of its only horizon."""
    labels = _filled_down(table, column)
    every = list(dict.fromkeys(labels))
    found = like(horizon, every) if horizon else every
    if is_the_sheet and not found:
        found = every
    if len(found) != 1:
        problem = f"has {count(len(found), 'horizon')} like {horizon!r}" if horizon else "has several horizons"
        listed = ", ".join(map(repr, (found or every)[:MOST_LISTED]))
        raise InputError(f"{table} {problem}; choose one of {listed} with --horizon, or horizon = ... in a project")
    chosen = labels == found[0]
    if len(every) > 1:
        remark(f"{table}: took {found[0]!r}, and left out {count((~chosen).sum(), 'row')} of other horizons")
    return table.rows(chosen)


def _without_unmet(table: Table) -> Table:
    column = table.find(names.QUALIFIER)
    if column is None:
        return table
    unmet = table.text(column).str.casefold().isin(_UNMET).to_numpy()
    if unmet.any():
        warn(f"{table}: left out {count(unmet.sum(), 'pick')} marked as not reached or faulted out")
    return table.rows(~unmet)


def _filled_down(table: Table, column: int) -> Host:
    """Merged cells that were saved as text leave the name in the first row only."""
    labels = pd.Series(table.labels(column))
    is_empty = (labels == "").to_numpy()
    if is_empty.any() and not is_empty[0]:
        first = table.place(int(is_empty.argmax()))
        warn(f"{table}: took the horizon from the row above for {count(is_empty.sum(), 'row')}, the first on {first}")
        return labels.mask(is_empty).ffill().to_numpy()
    return labels.to_numpy()


def complete_rows(table: Table, places: Places, *values: Host) -> Host:
    """Which rows have a place and all these values. The others are counted in a warning."""
    keep: Host = np.logical_and.reduce(np.isfinite([places.x, places.y, *values]))
    if not keep.any():
        empty = [k for k in range(table.width) if table.text(k).map(is_blank).all()]
        detail = f"; there is nothing under {table.listed(empty)}" if empty else ""
        raise InputError(f"{table}: every row has a blank or a null code{detail}")
    if places.is_terminator.any():
        remark(f"{table}: left out {count(places.is_terminator.sum(), 'row')} of 999 that end the points")
    dropped = ~keep & ~places.is_terminator
    if dropped.any():
        first = table.place(int(dropped.argmax()))
        warn(f"{table}: left out {count(dropped.sum(), 'row')} with a blank or a null code, the first on {first}")
    if values and keep[-1] and _ends_in_a_summary(np.c_[places.x, places.y, values[-1]][keep]):
        warn(f"{table}: left out {table.place(-1)}, which holds the mean or the sum of the rows above it")
        keep[-1] = False
    report_strays(table, places, keep)
    return keep


def _ends_in_a_summary(rows: Host) -> bool:
    """The middle point of a symmetrical layout is the mean of the others too, but is no summary."""
    if len(rows) <= FEWEST_TO_JUDGE:
        return False
    above = rows[:-1]
    rounding = _ROUNDING * np.ptp(above, axis=0)

    def matches(summary: Host) -> Host:
        return np.asarray(np.abs(summary - rows[-1]) <= rounding)

    is_the_middle = matches((above.min(axis=0) + above.max(axis=0)) / 2)[:2].all()
    return bool((matches(above.mean(axis=0)).all() or matches(above.sum(axis=0)).all()) and not is_the_middle)


def report_stand_ins(table: Table, values: Host) -> None:
    """Name a 0 or a −1 that lies far from all the other values, since it may stand for a blank."""
    is_round = np.isin(values, (0, -1))
    others = values[~is_round & np.isfinite(values)]
    if others.size >= max(FEWEST_TO_JUDGE, is_round.sum()) and np.ptp(others):
        suspect = is_round & beyond(values, ~is_round, FAR)
        if suspect.any():
            row = int(suspect.argmax())
            warn(f"{table}, {table.place(row)}: the value {values[row]:g} is far from the rest; is it a blank?")


def report_strays(table: Table, places: Places, keep: Host) -> None:
    """Name a point that lies far from all the others, as a slip of the keyboard or a 0 for a blank puts it."""
    if keep.sum() < FEWEST_TO_JUDGE:
        return
    distance = np.hypot(places.x - np.median(places.x[keep]), places.y - np.median(places.y[keep]))
    radius = np.quantile(distance[keep], _MOST, method="lower")
    is_far = keep & (distance > _STRAY * radius)
    if radius and is_far.any():
        row = int(is_far.argmax())
        more = f", like {count(is_far.sum() - 1, 'other')}" if is_far.sum() > 1 else ""
        place = f"({places.x[row]:.10g}, {places.y[row]:.10g})"
        warn(f"{table}, {table.place(row)}: the point {place} lies far from the rest{more}; it is kept, so check it")

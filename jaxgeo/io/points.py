"""Picks, faults and gravity stations from tables."""

from dataclasses import dataclass

import numpy as np

from jaxgeo._arrays import Host
from jaxgeo.errors import InputError, count, warn
from jaxgeo.geometry.faults import Faults
from jaxgeo.geometry.points import Picks, Stations
from jaxgeo.io import units
from jaxgeo.io.files import PathLike, existing
from jaxgeo.io.tables import Table, X, Y, read_table

VERTICAL = ("depth", "elevation", "height", "upward", "elev", "altitude", "z", "tvdss")
VALUES = (*VERTICAL, "value", "thickness", "twt", "level", "contour")
GRAVITY = ("gravity", "observed", "anomaly", "bouguer", "freeair", "gz", "g")
STD = ("std", "sigma", "sd", "stdev", "stddev", "uncertainty", "noise")
NAMES = ("fault", "polygon", "faultid", "faultname", "station", "well", "name", "id", "line", "segment")
_NULL_CODES = (-999.0, -999.25, -9999.0, -99999.0, 9999.0, 99999.0, 9999900.0)


@dataclass(frozen=True, eq=False)
class Points:
    """Picks with what their file says about them."""

    picks: Picks
    name: str
    unit: str
    map_unit: str
    table: Table  # the rows that the picks came from

    @property
    def names(self) -> Host | None:
        return None if (column := self.table.find(NAMES)) is None else self.table.text(column).to_numpy()

    def labels(self, column: str) -> Host:
        return self.table.labels(column)


def read_picks(path: PathLike, column: str | None = None) -> Picks:
    """Picks from delimited text, with values as they are written.

    The values are in `column`, or else the one with a usual name, or else the first numeric one after x and y.
    A column named `std` gives standard deviations.
    """
    return read_points(path, column).picks


def read_points(path: PathLike, column: str | None = None) -> Points:
    table = read_table(existing(path))
    x, y = coordinates(table)
    std = table.find(STD)
    value = table.require([column]) if column else table.find(VALUES[:-2])
    if value is None:
        others = [k for k in range(table.width) if k not in (x, y, std, table.find(NAMES)) and table.is_numeric(k)]
        if not others:
            raise InputError(f"{table.path} has no column of values beside x and y")
        value = min(others, key=lambda k: (k < max(x, y), k))
    name, unit = table.heading(value) if table.headings else ("z", "")

    columns = [table.numbers(x), table.numbers(y), _without_nulls(table.numbers(value))]
    if std is not None and std != value:
        spread = np.nan_to_num(table.numbers(std))
        table.refuse(spread < 0, std, "is negative")
        columns.append(spread * _conversion(table, std, unit))
    columns[1] = columns[1] * _conversion(table, y, table.heading(x)[1])
    keep = _complete(table, columns)
    return Points(Picks(*(values[keep] for values in columns)), name, unit, table.heading(x)[1], table.rows(keep))


def read_depths(path: PathLike, positive: str | None = None, column: str | None = None) -> Picks:
    """Picks for a model: in metres, with depth positive down."""
    points = read_points(path, column)
    across, down = (units.factor(unit, units.LENGTH, str(path)) for unit in (points.map_unit, points.unit))
    picks, sign = points.picks, units.downward(points.name, positive, str(path))
    return Picks(picks.x * across, picks.y * across, picks.value * down * sign, picks.std * down)


def read_faults(path: PathLike, unit: str = "") -> Faults:
    """Fault traces from delimited text: x, y and a column that names each trace, or blank lines between them.

    Traces named by a `polygon` column are closed. A `kind` column that says "block" marks a ring as a real
    block. If both the file and `unit` name a length, coordinates are converted to `unit`.
    """
    table = read_table(existing(path))
    groups, named = traces(table)
    columns = coordinates(table, skip=named)
    points = np.stack([present(table, k) * _conversion(table, k, unit) for k in columns], axis=1)
    close = named is not None and units.key(table.heading(named)[0]) == "polygon"
    kind = table.find(["kind"])
    is_block = (
        (table.text(kind).str.casefold() == "block").to_numpy() if kind is not None else np.zeros(len(table), bool)
    )

    lines, blocks = [], []
    for number, rows in enumerate(groups):
        if not np.ptp(points[rows], axis=0).any():
            raise InputError(
                f"{table.path}, line {table.lines[rows[0]]}: this fault has only one point; is its name misspelt?"
            )
        blocks += [number] if is_block[rows].any() else []
        lines.append(points[np.r_[rows, rows[0]] if close or is_block[rows].any() else rows])
    return Faults(lines, blocks)


@dataclass(frozen=True, eq=False)
class Measurements:
    stations: Stations
    gravity: Host | None
    noise: Host | None
    names: Host | None
    table: Table  # the rows that the stations came from

    def labels(self, column: str) -> Host:
        return self.table.labels(column)


def read_places(path: PathLike) -> tuple[Host, Host]:
    """x and y alone, in metres."""
    table = read_table(existing(path))
    x, y = (present(table, k) * _conversion(table, k, "m") for k in coordinates(table))
    return x, y


def read_polygons(path: PathLike, unit: str = "") -> list[Host]:
    """Written like faults; each is closed."""
    rings = list(read_faults(path, unit).lines)
    if min(map(len, rings)) < 3:
        raise InputError(f"{path}: a polygon needs at least three points")
    return rings


def read_stations(
    path: PathLike,
    observed: bool,
    positive: str | None = None,
    elevation: float | None = None,
    column: str | None = None,
) -> Measurements:
    """Stations in metres. With `observed`, their gravity too, leaving out those that have none."""
    table = read_table(existing(path))

    def scaled(k: int, known: dict[str, float]) -> float:
        return units.factor(table.heading(k)[1], known, f"{table.path}: {table.heading(k)[0]}")

    place = [present(table, k) * scaled(k, units.LENGTH) for k in (table.require(X), table.require(Y))]
    if elevation is None:
        k = table.require((*VERTICAL[1:], VERTICAL[0]))
        sign = -units.downward(table.heading(k)[0], positive, str(path))
        place.append(present(table, k, nulls=True) * scaled(k, units.LENGTH) * sign)
    stations = Stations(place[0], place[1], place[2] if elevation is None else elevation)
    named, std = table.find(NAMES), table.find(STD)
    names = None if named is None else table.text(named).to_numpy()
    if not observed:
        return Measurements(stations, None, None, names, table)

    k = table.require([column] if column else GRAVITY)
    gravity = _without_nulls(table.numbers(k)) * scaled(k, units.GRAVITY)
    keep, noise = _complete(table, [gravity]), None
    if std is not None:
        noise = table.numbers(std) * scaled(std if table.heading(std)[1] else k, units.GRAVITY)
        table.refuse(keep & ~(noise > 0), std, "must be positive")
    noise, names = (None if part is None else part[keep] for part in (noise, names))
    return Measurements(stations[keep], gravity[keep], noise, names, table.rows(keep))


def coordinates(table: Table, skip: int | None = None) -> tuple[int, int]:
    if table.headings:
        return table.require(X), table.require(Y)
    numeric = [k for k in range(table.width) if k != skip and table.is_numeric(k)]
    if len(numeric) < 2:
        raise InputError(f"{table.path} has no header, and no two columns of numbers to take as x and y")
    return numeric[0], numeric[1]


def traces(table: Table, value: int | None = None) -> tuple[list[Host], int | None]:
    """The rows of each line, and the column that names it, if it is not blank lines or a new `value` that do."""
    named = _trace_column(table, value)
    if named is None:
        trace = np.cumsum(np.diff(table.lines, prepend=0) > 1)
        if (
            value is not None
            and np.count_nonzero(changes := np.diff(table.numbers(value), prepend=np.nan)) <= len(table) / 2
        ):
            trace += np.cumsum(changes != 0)
    else:
        names = table.text(named).str.normalize("NFKC").str.casefold()
        trace = names.mask(names == "").ffill().fillna("").factorize()[0]
    order = np.argsort(trace, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(trace[order])) + 1), named


def _trace_column(table: Table, value: int | None) -> int | None:
    """A column with a usual name, or else the spare one whose values change least often."""
    if (named := table.find(NAMES)) is not None:
        return named
    taken = {table.find(names) for names in (X, Y, VERTICAL, ["kind"])} | {value}
    spare = [k for k in range(table.width) if k not in taken and table.width > 2]
    runs = {k: int((table.text(k) != table.text(k).shift()).sum()) for k in spare}
    return min((k for k in spare if 2 * runs[k] <= len(table)), key=lambda k: (runs[k] == 1, runs[k]), default=None)


def _conversion(table: Table, column: int, unit: str) -> float:
    name, own = table.heading(column)
    if not own or not unit or own.casefold() == unit.casefold() or own.casefold().startswith("deg"):
        return 1.0
    return units.factor(own, units.LENGTH, f"{table.path}: {name}") / units.factor(unit, units.LENGTH, "the other data")


def present(table: Table, column: int, nulls: bool = False) -> Host:
    values = _without_nulls(table.numbers(column)) if nulls else table.numbers(column)
    table.refuse(np.isnan(values), column, "is missing")
    return values


def _without_nulls(values: Host) -> Host:
    """Blank the usual null codes, unless the other values reach that far too."""
    values = np.where(np.abs(values) < 1e29, values, np.nan)
    coded = np.isin(values, _NULL_CODES)
    rest = values[~coded & np.isfinite(values)]
    if not rest.size:
        return values
    margin = 0.25 * np.ptp(rest)
    return np.where(coded & ((values < rest.min() - margin) | (values > rest.max() + margin)), np.nan, values)


def _complete(table: Table, columns: list[Host]) -> Host:
    keep: Host = np.logical_and.reduce(np.isfinite(columns))
    if not keep.any():
        raise InputError(f"{table.path}: every row has a blank or a null code")
    if not keep.all():
        left_out = count(np.count_nonzero(~keep), "row")
        warn(
            f"{table.path}: left out {left_out} with a blank or a null code, the first on line {table.lines[~keep][0]}"
        )
    return keep

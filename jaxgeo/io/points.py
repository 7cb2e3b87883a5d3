"""Picks and gravity stations from tables."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from jaxgeo._arrays import Host
from jaxgeo.errors import InputError, count, warn
from jaxgeo.geometry.points import Picks, Stations
from jaxgeo.io import units
from jaxgeo.io.files import PathLike, existing
from jaxgeo.io.tables import Table, X, Y, read_table

VERTICAL = ("depth", "elevation", "height", "upward", "elev", "altitude", "z", "tvdss")
VALUES = (*VERTICAL, "value", "thickness", "twt", "level", "contour")
GRAVITY = ("gravity", "observed", "anomaly", "bouguer", "freeair", "gz", "g")
STD = ("std", "sigma", "sd", "stdev", "stddev", "uncertainty", "noise")
NAMES = ("fault", "polygon", "faultid", "faultname", "station", "well", "wellname", "name", "id", "line", "segment")
HORIZONS = ("surface", "surfacename", "horizon", "horizonname")
_UNMET = ("nr", "fo")  # qualifiers of well tops: not reached, and faulted out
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

    def columns(self) -> dict[str, Host]:
        """As a plain table that reads back the same."""
        across, down = (f" ({unit})" if unit else "" for unit in (self.map_unit, self.unit))
        picks, names = self.picks, {} if self.names is None else {"name": self.names}
        std = {"std": picks.std} if picks.std.any() else {}
        return names | {f"x{across}": picks.x, f"y{across}": picks.y, f"{self.name}{down}": picks.value} | std


def read_picks(
    path: PathLike, column: str | None = None, *, horizon: str | None = None, xy: Sequence[str] | None = None
) -> Picks:
    """Picks from a table, a workbook or an export of well tops or of a horizon, with values as they are written.

    The values are in `column`, or else the one with a usual name, or else the first numeric one after x and y.
    `xy` names those two, and a column may also be given by its number from 1. A column named `std` gives standard
    deviations. Where the file has several horizons, `horizon` is the name of one, or enough of it.
    """
    return read_points(path, column, horizon, xy).picks


def read_columns_of_picks(path: Path) -> tuple[Host, Host, Host, str]:
    """x, y, the values and their name, with the blank rows too."""
    table = read_table(path)
    x, y = coordinates(table)
    value = _value_column(table, x, y, None)
    return (
        present(table, x),
        present(table, y),
        _without_nulls(table.numbers(value)),
        table.heading(value)[0] if table.headings else "z",
    )


def _value_column(table: Table, x: int, y: int, column: str | None) -> int:
    if (value := table.require([str(column)]) if column else table.find(VALUES[:-2])) is not None:
        return value
    others = [
        k for k in range(table.width) if k not in (x, y, table.find(STD), table.find(NAMES)) and table.is_numeric(k)
    ]
    if not others:
        raise InputError(f"{table.path} has no column of values beside x and y")
    return min(others, key=lambda k: (k < max(x, y), k))


def _one_horizon(table: Table, horizon: str | None) -> Table:
    column = table.require(HORIZONS) if horizon else table.find(HORIZONS)
    if column is not None and not table.is_numeric(column):
        labels = table.labels(table.heading(column)[0])
        names, wanted = list(dict.fromkeys(labels)), (horizon or "").casefold().split()
        found = [name for name in names if name.casefold().split() == wanted]
        found = found or [name for name in names if all(word in name.casefold() for word in wanted)]
        if len(found) != 1:
            problem = f"has {count(len(found), 'horizon')} like {horizon!r}" if horizon else "has several horizons"
            raise InputError(f"{table.path} {problem}; choose one of {', '.join(map(repr, (found or names)[:60]))}")
        table = table.rows(labels == found[0])
    if (column := table.find(["qlf"])) is not None:
        unmet = table.text(column).str.casefold().isin(_UNMET).to_numpy()
        if unmet.any():
            warn(f"{table.path}: left out {count(unmet.sum(), 'pick')} marked as not reached or faulted out")
            table = table.rows(~unmet)
    return table


def read_points(
    path: PathLike, column: str | None = None, horizon: str | None = None, xy: Sequence[str] | None = None
) -> Points:
    table = _one_horizon(read_table(existing(path)), horizon)
    if xy is not None and (isinstance(xy, str) or len(xy) != 2):
        raise InputError(f"xy must name two columns, not {xy!r}")
    x, y = (table.require([str(name)]) for name in xy) if xy else coordinates(table)
    std, value = table.find(STD), _value_column(table, x, y, column)
    name, unit = table.heading(value) if table.headings else ("z", "")

    columns = [table.numbers(x), table.numbers(y), _without_nulls(table.numbers(value))]
    if std is not None and std != value:
        spread = np.nan_to_num(table.numbers(std))
        table.refuse(spread < 0, std, "is negative")
        columns.append(spread * conversion(table, std, unit))
    columns[1] = columns[1] * conversion(table, y, table.heading(x)[1])
    keep = _complete(table, columns)
    return Points(Picks(*(values[keep] for values in columns)), name, unit, table.heading(x)[1], table.rows(keep))


def read_depths(
    path: PathLike, positive: str | None = None, column: str | None = None, horizon: str | None = None
) -> Picks:
    """Picks for a model: in metres, with depth positive down."""
    points = read_points(path, column, horizon)
    across, down = (units.factor(unit, units.LENGTH, str(path)) for unit in (points.map_unit, points.unit))
    picks, sign = points.picks, units.downward(points.name, positive, str(path))
    return Picks(picks.x * across, picks.y * across, picks.value * down * sign, picks.std * down)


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
    x, y = (present(table, k) * conversion(table, k, "m") for k in coordinates(table))
    return x, y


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
    # OpendTect may put whole inline and crossline numbers before the coordinates.
    if len(numeric) > 4:
        lines, places = (np.abs([table.numbers(k) for k in pair]) for pair in (numeric[:2], numeric[2:4]))
        if (lines % 1 == 0).all() and lines.max() < 1e5 < places.min():
            return numeric[2], numeric[3]
    return numeric[0], numeric[1]


def conversion(table: Table, column: int, unit: str) -> float:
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

"""Gravity stations from tables."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jaxgeo._arrays import Host
from jaxgeo.errors import InputError, count, remark, warn
from jaxgeo.geometry.points import Stations
from jaxgeo.io import columns, names, units
from jaxgeo.io.files import PathLike
from jaxgeo.io.frames import METRES
from jaxgeo.io.points import names_of, value_name
from jaxgeo.io.rows import Places, complete_rows, places_of
from jaxgeo.io.table import Table
from jaxgeo.io.tables import read_table

_ABSOLUTE_GRAVITY = 9e5  # mGal: the Earth's whole field is above it, and no anomaly is
_CHOOSE_ELEVATION = 'name their column with elevation = "...", or give one number for all, in [gravity]'


@dataclass(frozen=True, eq=False)
class Measurements:
    stations: Stations
    gravity: Host | None
    noise: Host | None
    names: Host | None
    table: Table  # the rows that the stations came from

    def labels(self, column: str) -> Host:
        return self.table.labels(self.table.named(column))


def read_stations(
    path: PathLike,
    observed: bool,
    positive: str | None = None,
    elevation: float | str | None = None,
    column: str | None = None,
    horizon: str | None = None,
    xy: Sequence[str] | None = None,
    anomaly: str = "bouguer",
) -> Measurements:
    """Stations in metres. With `observed`, their gravity in mGal too, leaving out those that have none.

    `elevation` is one height for all, or the name of their column. `horizon` names a sheet, and `anomaly` says which
    column to prefer.
    """
    table = read_table(path, horizon, [names.BOUGUER, names.FREE_AIR, names.GRAVITY])
    has_heights = elevation is None or isinstance(elevation, str)
    places = places_of(table, xy, values=observed + has_heights)
    taken = [places.described(table)]
    gravity_column = _gravity_column(table, places, column, anomaly, elevation) if observed else None

    if has_heights:
        height_column = _height_column(table, places, elevation, gravity_column)
        unit = columns.value_unit(table, height_column)
        name = value_name(table, height_column)
        sign = -units.downward(name, positive or ("up" if elevation else None), str(table))
        heights = table.values(height_column) * units.factor(unit, units.LENGTH, f"{table}: {name}") * sign
        taken.append(f"heights from {columns.described(table, height_column, unit)}")
    else:
        heights = np.full(len(table), elevation, float)

    gravity = noise = None
    if gravity_column is None:  # a forward run answers for every row
        table.refuse(np.isnan(places.x) & ~places.is_terminator, places.columns[0], "or its y is missing")
        if has_heights:
            table.refuse(np.isnan(heights), height_column, "is missing")
        keep = complete_rows(table, places)
    else:
        unit = columns.gravity_unit(table, gravity_column)
        gravity = _in_milligals(table, gravity_column, unit)
        keep = complete_rows(table, places, heights, gravity)
        gravity = gravity[keep]
        taken.append(f"gravity from {columns.described(table, gravity_column, unit)}")
        std = columns.best(table, names.STD, "rename the others")
        if std is not None:
            noise = _in_milligals(table, std, table.heading(std).unit or unit)
            table.refuse(keep & ~(noise > 0), std, "must be positive")
            noise = noise[keep]
            taken.append(f"noise from {table.listed([std])}")
    x, y = METRES.place(places.x[keep], places.y[keep], places.unit, str(table))
    remark(f"{table}: {count(keep.sum(), 'station')}; {'; '.join(taken)}")
    table = table.rows(keep)
    return Measurements(Stations(x, y, heights[keep]), gravity, noise, names_of(table), table)


def _in_milligals(table: Table, column: int, unit: str) -> Host:
    scale = units.factor(unit, units.GRAVITY, f"{table}: {table.heading(column).name}")
    return table.values(column) * scale


def _spare_columns(table: Table, places: Places, *taken: int | None) -> list[int]:
    return [k for k in columns.numeric_columns(table) if k > max(places.columns) and k not in taken]


def _gravity_column(
    table: Table, places: Places, column: str | None, anomaly: str, elevation: float | str | None
) -> int:
    """The anomaly that the project models, before one that does not say what it is, before the other kind."""
    if column:
        return table.named(column)
    if not table.headings:
        spare = _spare_columns(table, places, table.named(elevation) if isinstance(elevation, str) else None)
        if len(spare) != 1 or elevation is None:
            raise InputError(f"{table} has no header to tell gravity from heights; {columns.CHOOSE_COLUMN}")
        return spare[0]
    own, other = (names.BOUGUER, names.FREE_AIR) if anomaly == "bouguer" else (names.FREE_AIR, names.BOUGUER)
    found = columns.best(table, own)
    if found is not None:
        return found
    absolute = [column for column in table.matching(names.GRAVITY) if _is_absolute(table, column)]
    found = columns.best(table, names.GRAVITY, excluded=absolute)
    if found is not None:
        return found
    found = columns.best(table, other)
    if found is not None:
        warn(
            f"{table}: {table.listed([found])} is taken for the {anomaly} anomaly that the project models; set "
            "anomaly in [gravity] to match it, or confirm it with column = ..."
        )
        return found
    if absolute:
        raise InputError(
            f"{table}: {table.listed(absolute)} holds absolute gravity, and a model needs an anomaly; if there is "
            f"one, {columns.CHOOSE_COLUMN}"
        )
    raise table.lacks("gravity", columns.CHOOSE_COLUMN)


def _is_absolute(table: Table, column: int) -> bool:
    if not table.is_numeric(column):
        return False
    unit = columns.gravity_unit(table, column)
    values = _in_milligals(table, column, unit if units.is_gravity(unit) else "")
    return bool((np.abs(values) > _ABSOLUTE_GRAVITY).any())


def _height_column(table: Table, places: Places, elevation: float | str | None, gravity_column: int | None) -> int:
    if isinstance(elevation, str):
        return table.named(elevation)
    spare = [] if table.headings else _spare_columns(table, places, gravity_column)
    return spare[0] if len(spare) == 1 else columns.required(table, names.STATION_HEIGHT, _CHOOSE_ELEVATION)

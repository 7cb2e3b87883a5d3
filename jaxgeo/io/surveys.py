"""Surveys other than gravity, from tables and grids: gradients, magnetics and seismic times."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from jaxgeo._arrays import Host
from jaxgeo.errors import InputError, count, remark
from jaxgeo.geometry.grid import Grid
from jaxgeo.geometry.points import Stations
from jaxgeo.io import columns, names, units
from jaxgeo.io.files import existing
from jaxgeo.io.frames import Frame
from jaxgeo.io.grids import read_grid, recognized
from jaxgeo.io.rows import complete_rows, one_horizon, places_of
from jaxgeo.io.stations import Measurements, find_heights, heights_in, on_a_map
from jaxgeo.io.table import Table
from jaxgeo.io.tables import read_table
from jaxgeo.seismic.vertical import LATEST


class Choices(NamedTuple):
    """What a user may say about how to read a file. See `read_stations`."""

    observed: bool
    to_crs: str
    positive: str | None = None
    elevation: float | str | None = None
    column: str | None = None
    horizon: str | None = None
    xy: Sequence[str] | None = None
    crs: str = ""


class Readings(NamedTuple):
    """One survey's file. The values and their deviations are by component, in the library's units."""

    stations: Stations
    frame: Frame
    values: dict[str, Host]
    noise: dict[str, Host]
    table: Measurements | None = None  # its rows, unless it is a grid


def read_gradients(path: Path, choices: Choices, components: Sequence[str] | None) -> Readings:
    """By default, every component that the file has."""
    table = read_table(path, choices.horizon, [*names.GRADIENTS.values()])
    found = {}
    if choices.observed and choices.column:
        if len(components or ()) != 1:
            raise InputError(f'{table}: say which component the column holds, as components = ["gzz"]')
        found = dict.fromkeys(components or (), table.named(choices.column))
    elif choices.observed and components:
        found = {name: columns.required(table, names.GRADIENTS[name]) for name in components}
    elif choices.observed:
        every = {name: columns.best(table, meaning, "rename the others") for name, meaning in names.GRADIENTS.items()}
        found = {name: column for name, column in every.items() if column is not None}
        if not found:
            raise table.lacks("gzz", f"gradients are named {', '.join(names.GRADIENTS)}")
    return _read(table, choices, found, units.GRADIENT)


def read_magnetic(path: Path, choices: Choices) -> Readings:
    table = read_table(path, choices.horizon, [names.MAGNETIC])
    found = {}
    if choices.observed and choices.column:
        found[""] = table.named(choices.column)
    elif choices.observed:
        found[""] = columns.required(table, names.MAGNETIC, columns.CHOOSE_COLUMN)
    return _read(table, choices, found, units.MAGNETIC)


def read_times(path: Path, choices: Choices, unit: str | None) -> Readings:
    """Two-way times in seconds, from a grid or from points. `unit` overrules what the file says or suggests."""
    if recognized(existing(path)):
        data = read_grid(path, choices.column, crs=choices.crs)
        readings = _nodes(data, choices, str(path))
        name = str(data.name)
        unit = unit or data.attrs.get("units", "")
        unit = "" if units.is_length(unit) else unit  # many formats call every grid one of metres
    else:
        table = one_horizon(read_table(path, choices.horizon, [names.REFLECTION_TIME]), choices.horizon)
        if not choices.observed:
            return _read(table, choices._replace(elevation=0.0), {}, None)
        column = None if choices.column else columns.best(table, names.REFLECTION_TIME)
        if column is None:
            column = columns.value_column(table, *places_of(table, choices.xy, crs=choices.crs).columns, choices.column)
        readings = _read(table, choices._replace(elevation=0.0), {"": column}, None)
        name = table.heading(column).name
        unit = unit or table.heading(column).unit
    if not choices.observed:
        return readings._replace(values={})
    times = readings.values[""]
    if not unit:
        unit = "ms" if np.abs(times).max() > LATEST else "s"
        remark(f"{path}: the times are taken to be in {unit}, by their size")
    scale = units.factor(unit, units.TIME, f"{path}: {name}")
    if names.ONE_WAY.fits(names.words_of(name)):
        remark(f"{path}: one-way times are doubled")
        scale *= 2
    if times.max() <= 0:
        remark(f"{path}: the times are negative, as some programs write them, and their sign is dropped")
        times = -times
    noise = {key: deviations * scale for key, deviations in readings.noise.items()}
    return readings._replace(values={"": times * scale}, noise=noise)


def _nodes(data: xr.DataArray, choices: Choices, what: str) -> Readings:
    """Those of a grid that are not blank."""
    values = data.transpose("y", "x").sortby(["y", "x"]).values.astype(float)
    is_known = np.isfinite(values)
    if not is_known.any():
        raise InputError(f"{what} is blank everywhere")
    x, y = (axis[is_known] for axis in Grid.like(data).nodes())
    unit = data.attrs.get("map_units", "")
    crs = data.attrs.get("crs", "")
    frame = Frame.metric(x, y, unit, crs, choices.to_crs, what)
    remark(f"{what}: {data.name!r} at {count(x.size, 'node')} of {Grid.like(data)}")
    return Readings(Stations(*frame.place(x, y, unit, what, crs)), frame, {"": values[is_known]}, {})


def _read(table: Table, choices: Choices, found: dict[str, int], known: dict[str, float] | None) -> Readings:
    """The rows that have a place, a height and all of these columns. Without `known` units they stay as written."""
    elevation = choices.elevation
    has_heights = elevation is None or isinstance(elevation, str)
    places = places_of(table, choices.xy, values=len(found) + has_heights, crs=choices.crs)
    taken = [places.described(table)]
    if has_heights:
        height_column = find_heights(table, places, elevation, next(iter(found.values()), None))
        heights, described = heights_in(table, height_column, choices.positive or ("up" if elevation else None))
        taken.append(described)
        if not found:  # a forward run answers for every row
            table.refuse(np.isnan(heights) & ~places.is_terminator, height_column, "is missing")
    else:
        heights = np.full(len(table), elevation, float)

    def converted(column: int, default_unit: str = "") -> Host:
        heading = table.heading(column)
        scale = units.factor(heading.unit or default_unit, known, f"{table}: {heading.name}") if known else 1.0
        return table.values(column) * scale

    values = {name: converted(column) for name, column in found.items()}
    keep = complete_rows(table, places, heights, *values.values())
    common = columns.best(table, names.STD, "rename the others")
    noise = {}
    for name, column in found.items():
        taken.append(f"{name or 'values'} from {table.listed([column])}")
        own = columns.best(table, names.GRADIENT_STDS[name], "rename the others") if name else None
        if (std := common if own is None else own) is not None:
            deviations = converted(std, table.heading(column).unit)
            table.refuse(keep & ~(deviations > 0), std, "must be positive")
            if not known and table.heading(std).unit not in ("", table.heading(column).unit):
                raise InputError(f"{table}: give {table.listed([column, std])} in one unit")
            noise[name] = deviations[keep]
            taken.append(f"its noise from {table.listed([std])}")
    if noise and len(noise) < len(found):
        raise InputError(f"{table} has the noise of {', '.join(noise)}, but not of every component")
    remark(f"{table}: {count(keep.sum(), 'station')}; {'; '.join(taken)}")
    rows = on_a_map(table, places, keep, heights, None, None, choices.to_crs)
    return Readings(rows.stations, rows.frame, {name: one[keep] for name, one in values.items()}, noise, rows)

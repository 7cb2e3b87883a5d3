"""Observed gravity, with the latitudes and heights that its reduction needs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from jaxgeo._arrays import Host
from jaxgeo.errors import InputError, count, remark
from jaxgeo.geometry.crs import POLE, WGS84, is_geographic, is_on_earth, reproject
from jaxgeo.io import columns, names, units
from jaxgeo.io.rows import Places, complete_rows, places_of
from jaxgeo.io.stations import Measurements, find_heights, heights_in, in_milligals, noise_in, on_a_map
from jaxgeo.io.table import Table

# mGal: from an aircraft at 20 km over the equator to the floor of a polar sea.
_OBSERVED_RANGE = 970_000.0, 986_000.0


@dataclass(frozen=True, eq=False)
class Readings:
    data: Measurements  # with the observed gravity
    latitude: Host  # in degrees
    water_depth: Host | None  # in metres, and 0 on land

    @property
    def groups(self) -> dict[str, Host]:
        """The columns that name surveys or lines, which an inversion may need for their levels."""
        table = self.data.table
        return {table.heading(column).written: table.labels(column) for column in table.matching(names.SURVEY)}


def readings_in(
    table: Table,
    column: str | None,
    xy: Sequence[str] | None,
    elevation: float | str | None,
    water_depth: str | None,
    crs: str,
    to_crs: str,
) -> Readings:
    """The stations of a table in the system `crs`, brought `to_crs`."""
    has_heights = elevation is None or isinstance(elevation, str)
    places = places_of(table, xy, values=2 if has_heights else 1, crs=crs)
    geographic = None if is_on_earth(places.crs) or units.is_degrees(places.unit) else _geographic(table)
    if geographic and to_crs and xy is None:  # x and y may be in any system, but degrees can be projected
        places = geographic
    gravity_column = table.named(column) if column else _observed_column(table)
    unit = columns.gravity_unit(table, gravity_column)
    observed = _absolute_gravity(table, gravity_column, unit)
    taken = [places.described(table), f"observed gravity from {columns.described(table, gravity_column, unit)}"]

    if has_heights:
        height_column = find_heights(table, places, elevation, gravity_column)
        if elevation is None:
            _check_guessed_heights(table, height_column)
        heights, described = heights_in(table, height_column, "up")
        taken.append(described)
    else:
        heights = np.full(len(table), elevation, float)
    depths, described_depths = _water_depths(table, water_depth)
    needed = [heights, geographic.y, observed] if geographic else [heights, observed]
    keep = complete_rows(table, places, *needed)
    noise, described_noise = noise_in(table, keep, unit)
    remark(f"{table}: {count(keep.sum(), 'station')}; {'; '.join(taken + described_depths + described_noise)}")

    data = on_a_map(table, places, keep, heights, observed[keep], noise, to_crs)
    if geographic:
        longitude = geographic.x[keep]
        latitude = geographic.y[keep]
    elif is_on_earth(data.crs):
        longitude, latitude = reproject(data.stations.x, data.stations.y, data.crs, WGS84, str(table))
    else:
        raise InputError(f"{table} has no latitudes, which normal gravity needs; give the system of x and y with --crs")
    has_own_degrees = units.is_degrees(places.unit) or is_geographic(places.crs)
    degrees = {} if has_own_degrees else {"longitude": longitude, "latitude": latitude}
    return Readings(replace(data, as_given=data.as_given | degrees), latitude, None if depths is None else depths[keep])


def _geographic(table: Table) -> Places | None:
    """Longitude and latitude, where a table has them beside its x and y."""
    if not columns.geographic_pair(table):
        return None
    places = places_of(table, crs=WGS84)
    table.refuse(np.abs(places.y) > POLE, places.columns[1], "is no latitude")
    return places


def _observed_column(table: Table) -> int:
    if not table.headings:
        raise InputError(f"{table} has no header to tell gravity from heights; choose its column with --column")
    return columns.required(table, names.OBSERVED, "choose its column with --column")


def _absolute_gravity(table: Table, column: int, unit: str) -> Host:
    """In mGal. Relative readings and anomalies are refused."""
    observed = in_milligals(table, column, unit)
    low, high = _OBSERVED_RANGE
    table.refuse(
        (observed < low) | (observed > high),
        column,
        "is not absolute gravity, which is near 980,000 mGal; tie the readings to a base station, put their unit in "
        "the heading, or choose another column with --column",
    )
    return observed


def _check_guessed_heights(table: Table, column: int) -> None:
    if not table.headings:
        raise InputError(f"{table} has no header; give the column of the heights with --elevation")
    if "depth" in table.heading(column).words:
        raise InputError(
            f"{table}: {table.listed([column])} could be the depth of the water or of the stations; name "
            "it with --water-depth and give --elevation 0, or name it with --elevation"
        )


def _water_depths(table: Table, chosen: str | None) -> tuple[Host | None, list[str]]:
    """In metres, and the words that say where they came from. A blank is on land."""
    column = table.named(chosen) if chosen else columns.best(table, names.WATER_DEPTH, "choose with --water-depth")
    if column is None:
        return None, []
    unit = columns.value_unit(table, column)
    depths = np.nan_to_num(table.values(column)) * units.factor(unit, units.LENGTH, f"{table}: the water depth")
    if depths.max() > 0:
        table.refuse(depths < 0, column, "is negative, though other water depths are positive; write 0 on land")
    return np.abs(depths), [f"water depths from {columns.described(table, column, unit)}"]

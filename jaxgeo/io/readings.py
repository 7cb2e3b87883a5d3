"""Observed gravity, with the latitudes and heights that its reduction needs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from jaxgeo import units
from jaxgeo._arrays import Host
from jaxgeo.errors import InputError, count, remark
from jaxgeo.geometry.crs import POLE, WGS84, is_geographic, is_on_earth, reproject
from jaxgeo.io import anomalies, columns
from jaxgeo.io.coordinates import geographic_pair
from jaxgeo.io.heights import sensor_heights
from jaxgeo.io.places import Places, places_of
from jaxgeo.io.rows import complete_rows
from jaxgeo.io.stations import Measurements, noise_in, on_a_map
from jaxgeo.io.table import Table


@dataclass(frozen=True, eq=False)
class Readings:
    data: Measurements  # with the observed gravity
    latitude: Host  # in degrees
    water_depth: Host | None  # in metres, and 0 on land
    ground: Host | None  # its height in metres, if the table has it beside the sensor's
    is_airborne: bool  # whether the headings say so

    @property
    def groups(self) -> dict[str, Host]:
        """The columns that name surveys or lines, which an inversion may need for their levels."""
        table = self.data.table
        return {table.heading(column).written: table.labels(column) for column in table.headed("survey", "line")}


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
    places = places_of(table, xy, values=2 if has_heights else 1, crs=crs, assumed=to_crs)
    geographic = None if is_on_earth(places.crs) or units.is_degrees(places.unit) else _geographic(table)
    if geographic and to_crs and xy is None:  # x and y may be in any system, but degrees can be projected
        places = geographic
    gravity_column = table.named(column) if column else anomalies.observed_column(table)
    unit = anomalies.gravity_unit(table, gravity_column)
    observed = _absolute_gravity(table, gravity_column, unit)
    taken = [places.described(table), f"observed gravity from {columns.described(table, gravity_column, unit)}"]

    if elevation is None and not table.headings:
        raise InputError(f"{table} has no header; give the column of the heights with --elevation")
    heights = sensor_heights(table, places, elevation, "up")
    taken += heights.described
    depths, described_depths = _water_depths(table, places, water_depth)
    needed = [heights.sensor, *([geographic.y] if geographic else []), observed]
    if heights.is_airborne and heights.ground is not None:
        needed.insert(0, heights.ground)
    keep = complete_rows(table, places, *needed)
    noise, described_noise = noise_in(table, keep, unit)
    remark(f"{table}: {count(keep.sum(), 'station')}; {'; '.join(taken + described_depths + described_noise)}")

    data = on_a_map(table, places, keep, heights.sensor, observed[keep], noise, to_crs)
    if geographic:
        longitude = geographic.x[keep]
        latitude = geographic.y[keep]
    elif is_on_earth(data.crs):
        longitude, latitude = reproject(data.stations.x, data.stations.y, data.crs, WGS84, str(table))
    else:
        raise InputError(f"{table} has no latitudes, which normal gravity needs; give the system of x and y with --crs")
    has_own_degrees = units.is_degrees(places.unit) or is_geographic(places.crs)
    degrees = {} if has_own_degrees else {"longitude": longitude, "latitude": latitude}
    depths, ground = (None if values is None else values[keep] for values in (depths, heights.ground))
    return Readings(replace(data, as_given=data.as_given | degrees), latitude, depths, ground, heights.is_airborne)


def _geographic(table: Table) -> Places | None:
    """Longitude and latitude, where a table has them beside its x and y."""
    if not geographic_pair(table):
        return None
    places = places_of(table, crs=WGS84)
    table.refuse(np.abs(places.y) > POLE, places.columns[1], "is no latitude")
    return places


def _absolute_gravity(table: Table, column: int, unit: str) -> Host:
    """In mGal. Relative readings and anomalies are refused."""
    observed = columns.in_units(table, column, unit, units.GRAVITY)
    low, high = anomalies.ABSOLUTE_GRAVITY
    table.refuse(
        (observed < low) | (observed > high),
        column,
        "is not absolute gravity, which is near 980,000 mGal; tie relative readings to a base station, put their "
        "unit in the heading, or choose another column with --column",
    )
    return observed


def _water_depths(table: Table, places: Places, chosen: str | None) -> tuple[Host | None, list[str]]:
    """In metres, and the words that say where they came from. A blank is on land."""
    named = [[table.named(chosen)] if chosen else table.matching("water depth")]
    column = columns.surest(table, named, "the water depth", "choose one with --water-depth")
    if column is None:
        return None, []
    unit = columns.unit_of(table, column, places.vertical_unit)
    depths = np.nan_to_num(columns.in_units(table, column, unit, units.LENGTH))
    if depths.max() > 0:
        table.refuse(depths < 0, column, "is negative, though other water depths are positive; write 0 on land")
    return np.abs(depths), [f"water depths from {columns.described(table, column, unit)}"]

"""Dips and throws, from tables."""

from collections.abc import Sequence

import numpy as np

from jaxgeo._arrays import Host
from jaxgeo.errors import count, remark
from jaxgeo.geometry.crs import WGS84, turned_azimuths
from jaxgeo.io import columns, names, units
from jaxgeo.io.files import PathLike
from jaxgeo.io.frames import AS_WRITTEN, Frame
from jaxgeo.io.rows import complete_rows, places_of
from jaxgeo.io.tables import read_table


def read_dips(
    path: PathLike, frame: Frame = AS_WRITTEN, xy: Sequence[str] | None = None, crs: str = ""
) -> dict[str, Host]:
    """x, y, `dip` and `azimuth` in degrees, and `std` if there is one. Azimuths are turned to the map's north."""
    return _read(path, frame, xy, crs, [names.DIP, names.AZIMUTH], units.DEGREES)


def read_throws(
    path: PathLike, frame: Frame = AS_WRITTEN, xy: Sequence[str] | None = None, unit: str = "", crs: str = ""
) -> dict[str, Host]:
    """x, y, `throw` in the `unit` of the surface, and `std` if there is one."""
    return _read(path, frame, xy, crs, [names.THROW], unit)


def _read(
    path: PathLike, frame: Frame, xy: Sequence[str] | None, crs: str, meanings: list[names.Meaning], unit: str
) -> dict[str, Host]:
    table = read_table(path, wanted=meanings)
    places = places_of(table, xy, crs=crs)
    chosen = {meaning.label: columns.required(table, meaning) for meaning in meanings}
    own_unit = table.heading(chosen[meanings[0].label]).unit

    def values_in(column: int) -> Host:
        heading = table.heading(column)
        scale = units.ratio(heading.unit or own_unit, unit, f"{table}: {heading.name}")
        return table.values(column) * scale

    values = {label: values_in(column) for label, column in chosen.items()}
    keep = complete_rows(table, places, *values.values())
    std = table.find(names.STD)
    if std is not None:
        values["std"] = np.nan_to_num(values_in(std))
    taken = f"{places.described(table)}; values from {table.listed([*chosen.values()])}"
    remark(f"{table}: {count(keep.sum(), 'point')}; {taken}")
    x, y = frame.place(places.x[keep], places.y[keep], places.unit, str(table), places.crs)
    found = {"x": x, "y": y} | {label: column[keep] for label, column in values.items()}
    if "azimuth" in found and frame.reprojects(places.unit, places.crs):
        found["azimuth"] = turned_azimuths(x, y, found["azimuth"], places.crs or WGS84, frame.crs)
    return found

"""Dips and throws, from tables."""

from collections.abc import Sequence

import numpy as np

from jaxgeo import units
from jaxgeo._arrays import Host
from jaxgeo.errors import count, remark
from jaxgeo.geometry.crs import WGS84, turned_azimuths
from jaxgeo.geometry.frames import AS_WRITTEN, Frame
from jaxgeo.io import columns
from jaxgeo.io.files import PathLike
from jaxgeo.io.places import places_of
from jaxgeo.io.rows import complete_rows
from jaxgeo.io.tables import read_table


def read_dips(
    path: PathLike, frame: Frame = AS_WRITTEN, xy: Sequence[str] | None = None, crs: str = ""
) -> dict[str, Host]:
    """x, y, `dip` and `azimuth` in degrees, and `std` if there is one. Azimuths are turned to the map's north."""
    return _read(path, frame, xy, crs, {"dip": ["dip"], "azimuth": ["dip azimuth", "azimuth"]}, units.DEGREES)


def read_throws(
    path: PathLike, frame: Frame = AS_WRITTEN, xy: Sequence[str] | None = None, unit: str = "", crs: str = ""
) -> dict[str, Host]:
    """x, y, `throw` in the `unit` of the surface, and `std` if there is one."""
    return _read(path, frame, xy, crs, {"throw": ["throw"]}, unit)


def _read(
    path: PathLike, frame: Frame, xy: Sequence[str] | None, crs: str, wanted: dict[str, list[str]], unit: str
) -> dict[str, Host]:
    """`wanted` has the quantities that will do for each key of the result, the surest first."""
    table = read_table(path, wanted=[*wanted])
    places = places_of(table, xy, crs=crs, assumed=frame.crs)
    chosen = {}
    for label, quantities in wanted.items():
        column = columns.surest(table, [table.headed(one) for one in quantities], label, "rename the others")
        if column is None:
            raise table.lacks(label)
        chosen[label] = column
    own_unit = table.heading(next(iter(chosen.values()))).unit

    def values_in(column: int) -> Host:
        heading = table.heading(column)
        scale = units.ratio(heading.unit or own_unit, unit, f"{table}: {heading.name}")
        return table.values(column) * scale

    values = {label: values_in(column) for label, column in chosen.items()}
    keep = complete_rows(table, places, *values.values())
    std = table.find("std")
    if std is not None:
        values["std"] = np.nan_to_num(values_in(std))
    taken = f"{places.described(table)}; values from {table.listed([*chosen.values()])}"
    remark(f"{table}: {count(keep.sum(), 'point')}; {taken}")
    x, y = frame.place(places.x[keep], places.y[keep], places.unit, str(table), places.crs)
    found = {"x": x, "y": y} | {label: column[keep] for label, column in values.items()}
    if "azimuth" in found and frame.reprojects(places.unit, places.crs):
        found["azimuth"] = turned_azimuths(x, y, found["azimuth"], places.crs or WGS84, frame.crs)
    return found

"""Picks of a surface, from tables and from the points of GIS files."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from jaxgeo._arrays import Host
from jaxgeo.errors import count, remark
from jaxgeo.geometry.crs import checked_crs
from jaxgeo.geometry.points import Picks
from jaxgeo.io import columns, names, units
from jaxgeo.io.files import PathLike
from jaxgeo.io.frames import METRES, Frame
from jaxgeo.io.rows import complete_rows, one_horizon, own_coordinates, places_of, report_stand_ins
from jaxgeo.io.table import Table
from jaxgeo.io.tables import read_table

_MOST_NAMED_PICKS = 10_000  # more are no wells that a map could name, and their names are slow to read


@dataclass(frozen=True, eq=False)
class Points:
    """Picks with what their file says about them."""

    picks: Picks
    name: str
    unit: str
    map_unit: str
    table: Table  # the rows that the picks came from
    crs: str = ""
    as_given: dict[str, Host] = field(default_factory=dict)  # the file's own coordinates, once they are reprojected

    @property
    def names(self) -> Host | None:
        return names_of(self.table)

    def labels(self, column: str) -> Host:
        return self.table.labels(self.table.named(column))

    def on(self, frame: Frame) -> "Points":
        """The same picks on another map."""
        x, y = frame.place(self.picks.x, self.picks.y, self.map_unit, str(self.table), self.crs)
        is_moved = frame.reprojects(self.map_unit, self.crs)
        return replace(
            self,
            picks=Picks(x, y, self.picks.value, self.picks.std, names=self.picks.names),
            map_unit=frame.unit or self.map_unit,
            crs=frame.crs or self.crs,
            as_given=own_coordinates(self.picks.x, self.picks.y, self.map_unit) if is_moved else self.as_given,
        )

    def in_system(self, crs: str) -> "Points":
        """The same picks reprojected, or only labelled if their own system is unknown."""
        return self.on(Frame.of(self.picks.x, self.picks.y, self.map_unit, self.crs, crs)) if crs else self

    def columns(self) -> dict[str, Host]:
        """As a plain table that reads back the same."""
        across, down = (f" ({unit})" if unit else "" for unit in (self.map_unit, self.unit))
        picks = self.picks
        named = {} if self.names is None else {"name": self.names}
        std = {"std": picks.std} if picks.std.any() else {}
        values = {f"x{across}": picks.x, f"y{across}": picks.y, f"{self.name}{down}": picks.value}
        return named | values | std | self.as_given


def names_of(table: Table) -> Host | None:
    """The names of the wells or stations, if the table has them."""
    column = table.find(names.NAME)
    return None if column is None else table.text(column).to_numpy()


def read_picks(
    path: PathLike,
    column: str | None = None,
    *,
    horizon: str | None = None,
    xy: Sequence[str] | None = None,
    crs: str | int | None = None,
    to_crs: str | int | None = None,
) -> Picks:
    r"""Read picks from a table, a workbook, a GIS file, or an export of well tops or of a horizon.

    Parameters
    ----------
    path : str or path
        The file, which is recognized by its content and may be gzipped. ``"-"`` is standard input.
    column : str, optional
        The column of values, by its heading or by its number from 1. By default it is the one whose heading most
        surely means a vertical depth, or else the first column of numbers after x and y.
    horizon : str, optional
        Where the file has several horizons, sheets or layers, the name of one, or enough of it.
    xy : pair of str, optional
        The columns of the coordinates, chosen like `column`.
    crs : str or int, optional
        The coordinate system of the file, such as ``"EPSG:4326"``. By default it is the one that the file declares,
        or WGS 84 for longitude and latitude.
    to_crs : str or int, optional
        The system to reproject the picks to. By default they stay as they are.

    Returns
    -------
    Picks
        In the units and with the sign that the file has. A column named ``std`` gives standard deviations.
        Longitudes on both sides of the date line run on past 180°.

    Raises
    ------
    InputError
        If the file cannot be read, or is ambiguous. Rows with blanks or null codes are left out with a `DataWarning`.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("tops.csv").write_text("well,easting,northing,depth\nA-1,100,200,2010\nA-2,450,700,2045\n")
    >>> jg.read_picks("tops.csv").value
    array([2010., 2045.])
    """
    points = read_points(path, column, horizon, xy, checked_crs("crs", crs))
    return points.in_system(checked_crs("to_crs", to_crs)).picks


def read_points(
    path: PathLike,
    column: str | None = None,
    horizon: str | None = None,
    xy: Sequence[str] | None = None,
    crs: str = "",
) -> Points:
    table = one_horizon(read_table(path, horizon, [names.VALUE]), horizon)
    places = places_of(table, xy, crs=crs)
    value = columns.value_column(table, *places.columns, column)
    unit = columns.value_unit(table, value)
    values = table.values(value)
    keep = complete_rows(table, places, values)
    report_stand_ins(table, values)
    taken = f"{places.described(table)}; values from {columns.described(table, value, unit)}"

    spread = np.zeros(len(table))
    std = columns.best(table, names.STD, "rename the others")
    if std is not None and std != value:
        spread = np.nan_to_num(table.values(std))
        table.refuse(keep & (spread < 0), std, "is negative")
        spread *= units.ratio(table.heading(std).unit, unit, f"{table}: {table.heading(std).name}")
        taken += f"; deviations from {table.listed([std])}"
    remark(f"{table}: {count(keep.sum(), 'point')}; {taken}")
    rows = table.rows(keep)
    wells = names_of(rows) if len(rows) <= _MOST_NAMED_PICKS else None
    picks = Picks(places.x[keep], places.y[keep], values[keep], spread[keep], names=wells)
    return Points(picks, value_name(table, value), unit, places.unit, rows, places.crs)


def value_name(table: Table, column: int) -> str:
    return (table.heading(column).name if table.headings else "") or "z"


def read_depths(
    path: PathLike,
    positive: str | None = None,
    column: str | None = None,
    horizon: str | None = None,
    xy: Sequence[str] | None = None,
    crs: str = "",
    frame: Frame = METRES,
) -> Picks:
    """Picks for a model: in metres, with depth positive down."""
    points = read_points(path, column, horizon, xy, crs).on(frame)
    scale = units.factor(points.unit, units.LENGTH, f"{path}: {points.name}")
    sign = units.downward(points.name, positive, str(path))
    picks = points.picks
    return Picks(picks.x, picks.y, picks.value * scale * sign, picks.std * scale, names=picks.names)


def read_places(path: PathLike, frame: Frame, xy: Sequence[str] | None = None, crs: str = "") -> tuple[Host, Host]:
    """x and y alone."""
    table = read_table(path)
    places = places_of(table, xy, values=0, crs=crs)
    keep = complete_rows(table, places)
    remark(f"{table}: {count(keep.sum(), 'point')}; {places.described(table)}")
    return frame.place(places.x[keep], places.y[keep], places.unit, str(table), places.crs)

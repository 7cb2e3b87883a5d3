"""Gravity stations from tables."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from jaxgeo import units
from jaxgeo._arrays import Host
from jaxgeo.errors import InputError, check_choice, count, remark
from jaxgeo.geometry.crs import check_scale, checked_crs
from jaxgeo.geometry.frames import Frame
from jaxgeo.geometry.points import Stations
from jaxgeo.io import anomalies, columns
from jaxgeo.io.depths import value_name
from jaxgeo.io.files import PathLike
from jaxgeo.io.heights import Heights, sensor_heights, spare_columns
from jaxgeo.io.places import Places, own_coordinates, places_of
from jaxgeo.io.points import names_of
from jaxgeo.io.rows import complete_rows
from jaxgeo.io.table import Table
from jaxgeo.io.tables import read_table
from jaxgeo.io.vocabulary import ANOMALIES


@dataclass(frozen=True, eq=False)
class Measurements:
    """Gravity stations as a file gives them, in its order.

    Attributes
    ----------
    stations : Stations
        Their places and heights, in metres.
    gravity, noise : ndarray or None
        The anomaly and its standard deviation in mGal, if they were read.
    names : ndarray or None
        The stations' names, if the file has them.
    reduction_density : float or None
        That of a Bouguer anomaly in kg/m³, if a heading, a column or a comment of the file tells it.
    """

    stations: Stations
    gravity: Host | None
    noise: Host | None
    names: Host | None
    table: Table = field(repr=False)  # the rows that the stations came from
    frame: Frame = field(repr=False)
    as_given: dict[str, Host] = field(repr=False)  # the file's own coordinates, if they are not the map's
    column: str = ""  # the heading of the gravity
    reduction_density: float | None = None

    @property
    def crs(self) -> str:
        """The coordinate system of the stations' x and y, or an empty string if it is unknown."""
        return self.frame.crs

    def labels(self, column: str) -> Host:
        """The text of any other column of the file, for each station."""
        return self.table.labels(self.table.named(column))

    def places(self) -> dict[str, Host]:
        """The columns with which a table of results begins."""
        named = {} if self.names is None else {"station": self.names}
        return named | {"x": self.stations.x, "y": self.stations.y, "elevation": self.stations.elevation}

    def __repr__(self) -> str:
        values = "" if self.gravity is None else f", {self.gravity.min():.6g} to {self.gravity.max():.6g} mGal"
        return f"<{count(len(self.stations), 'station')} of {self.table}{values}>"


def read_stations(
    path: PathLike,
    observed: bool = True,
    positive: str | None = None,
    *,
    elevation: float | str | None = None,
    column: str | None = None,
    horizon: str | None = None,
    xy: Sequence[str] | None = None,
    anomaly: str | None = "bouguer",
    crs: str | int | None = None,
    to_crs: str | int | None = None,
) -> Measurements:
    """Read gravity stations from a table, a workbook or a GIS file, ready for `forward` and `invert`.

    Parameters
    ----------
    path : str or path
        The file, which is recognized by its content and may be gzipped.
    observed : bool, default True
        Whether to read the gravity too. Rows that have none are then left out, with a `DataWarning`.
    positive : {"up", "down"}, optional
        The sign of the heights, if their heading does not tell.
    elevation : float or str, optional
        One height in metres for all the stations, or the column of their heights. By default its heading tells.
    column : str, optional
        The column of the gravity, by its heading or by its number from 1.
    horizon : str, optional
        The sheet of a workbook, or the layer of a GeoPackage.
    xy : pair of str, optional
        The columns of the coordinates.
    anomaly : {"bouguer", "free-air", None}, default "bouguer"
        Which anomaly to read. A file that has only the other is refused. None takes either, and Bouguer if it has both.
    crs : str or int, optional
        The coordinate system of the file. By default it is the one that the file declares, or WGS 84 for longitude and
        latitude.
    to_crs : str or int, optional
        A projection in metres to bring the stations to. By default it is their own, or a local one if they are in
        degrees.

    Returns
    -------
    Measurements
        The `stations`, their `gravity` and `noise` in mGal, their `names`, and the `crs` to read other files to.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"x": [0, 900], "y": [0, 400], "elevation": [12, 30], "bouguer": [-4.2, -5.1]})
    >>> table.to_csv("stations.csv", index=False)
    >>> jg.read_stations("stations.csv").gravity.tolist()
    [-4.2, -5.1]
    """
    check_choice("anomaly", anomaly or "bouguer", ("bouguer", "free-air"))
    if positive is not None:
        check_choice("positive", positive, ("up", "down"))
    to_crs = checked_crs("to_crs", to_crs)
    table = read_table(path, horizon, ANOMALIES)
    has_heights = elevation is None or isinstance(elevation, str)
    places = places_of(table, xy, observed + has_heights, checked_crs("crs", crs), to_crs)
    chosen = _chosen_column(table, places, column, elevation) if observed else None
    heights = sensor_heights(table, places, elevation, positive, chosen)
    taken = [places.described(table), *heights.described]

    gravity = noise = None
    if observed:
        chosen = anomalies.gravity_column(table, anomaly, heights.sensor) if chosen is None else chosen
        unit = anomalies.gravity_unit(table, chosen)
        gravity = columns.in_units(table, chosen, unit, units.GRAVITY)
        keep = complete_rows(table, places, heights.sensor, gravity)
        gravity = gravity[keep]
        noise, described_noise = noise_in(table, keep, unit)
        taken += [f"gravity from {columns.described(table, chosen, unit)}", *described_noise]
    else:
        keep = every_row(table, places, heights)
    density = anomalies.reduction_density(table, chosen) if anomaly != "free-air" else None
    taken += [f"reduced at {density:g} kg/m³"] if density else []
    remark(f"{table}: {count(keep.sum(), 'station')}; {'; '.join(taken)}")
    data = on_a_map(table, places, keep, heights.sensor, gravity, noise, to_crs)
    return replace(data, column="" if chosen is None else value_name(table, chosen), reduction_density=density)


def every_row(table: Table, places: Places, heights: Heights) -> Host:
    """A forward run answers for every row, so none may lack its place or its height."""
    table.refuse(np.isnan(places.x) & ~places.is_terminator, places.columns[0], "or its y is missing")
    if heights.column is not None:
        table.refuse(np.isnan(heights.sensor) & ~places.is_terminator, heights.column, "is missing")
    return complete_rows(table, places)


def on_a_map(
    table: Table, places: Places, keep: Host, heights: Host, gravity: Host | None, noise: Host | None, to_crs: str
) -> Measurements:
    """The rows to `keep`, in metres. `gravity` and `noise` are of those rows alone."""
    given = places.x[keep], places.y[keep]
    frame = Frame.metric(*given, places.unit, places.crs, to_crs, str(table))
    x, y = frame.place(*given, places.unit, str(table), places.crs)
    check_scale(frame.crs, x, y, str(table))
    unit = places.unit or (units.DEGREES if frame.chosen_for else "")
    as_given = {} if np.array_equal((x, y), given) else own_coordinates(*given, unit)
    table = table.rows(keep)
    return Measurements(Stations(x, y, heights[keep]), gravity, noise, names_of(table), table, frame, as_given)


def noise_in(table: Table, keep: Host, unit: str) -> tuple[Host | None, list[str]]:
    """The deviation of the rows to `keep` in mGal, if a column has it, and the words that say so."""
    std = columns.surest(table, [table.headed("std")], "std", "rename the others")
    if std is None:
        return None, []
    noise = columns.in_units(table, std, table.heading(std).unit or unit, units.GRAVITY)
    table.refuse(keep & ~(noise > 0), std, "must be positive")
    return noise[keep], [f"noise from {table.listed([std])}"]


def _chosen_column(table: Table, places: Places, column: str | None, elevation: float | str | None) -> int | None:
    """That of the gravity, if the user names it or the table has no header to find it by."""
    if column:
        return table.named(column)
    if table.headings:
        return None
    spare = spare_columns(table, places, table.named(elevation) if isinstance(elevation, str) else None)
    if len(spare) != 1 or elevation is None:
        raise InputError(f"{table} has no header to tell gravity from heights; {columns.CHOOSE_COLUMN}")
    return spare[0]

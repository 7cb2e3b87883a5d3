"""The reduction of a survey, from its files."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxgeo import units
from jaxgeo._arrays import Host
from jaxgeo._atomic import replacing
from jaxgeo.errors import InputError, check_choice, remark, warn
from jaxgeo.geometry.crs import checked_crs
from jaxgeo.geometry.frames import Frame
from jaxgeo.geometry.grid import Grid
from jaxgeo.geometry.grid_mappings import with_crs_attribute
from jaxgeo.io.anomalies import LARGEST_ANOMALY
from jaxgeo.io.columns import typical
from jaxgeo.io.files import PathLike, check_outputs
from jaxgeo.io.grids import read_grid
from jaxgeo.io.readings import Readings, readings_in
from jaxgeo.io.tables import from_frame, read_table, write_table
from jaxgeo.io.warping import on_frame, vertical_of_grid
from jaxgeo.model.checks import direction
from jaxgeo.model.density import checked_density
from jaxgeo.reduction.anomalies import CAP_RADIUS, ELLIPSOIDS, SLAB, level_layer, normal_gravity
from jaxgeo.reduction.dems import Dem
from jaxgeo.reduction.density import estimate_density
from jaxgeo.reduction.result import Reduction
from jaxgeo.reduction.terrain import DISAGREEMENT, Terrain
from jaxgeo.reduction.water import CHOOSE_WATER, water_at

MAX_DEMS = 8
_SLIGHT = 0.1  # mGal of a terrain correction

Source = PathLike | xr.DataArray


def reduce(
    readings: PathLike | pd.DataFrame,
    output: PathLike | None = None,
    *,
    density: float = 2670.0,
    water_density: float | None = None,
    terrain: Source | Sequence[Source] = (),
    curvature: bool = False,
    airborne: bool = False,
    ellipsoid: str = "GRS80",
    crs: str | int | None = None,
    to_crs: str | int | None = None,
    column: str | None = None,
    xy: Sequence[str] | None = None,
    elevation: float | str | None = None,
    water_depth: str | None = None,
    sheet: str | None = None,
    plot: PathLike | None = None,
) -> Reduction:
    """Reduce observed gravity to free-air and Bouguer anomalies, and estimate the density of the ground.

    Parameters
    ----------
    readings : str, path or DataFrame
        A table of stations with their coordinates, heights above sea level, and absolute gravity in mGal. Drift,
        tides and the motion of a ship or an aircraft must have been taken out.
    output : str or path, optional
        A CSV file in which to write the result's table.
    density : float, default 2670
        That of the rock, in kg/m³.
    water_density : float, optional
        That of the water that fills the ground up to sea level, in kg/m³. Give 0 for dry land below sea level. By
        default it is 1030 where the data show a sea, and must be given where they cannot tell.
    terrain : grid file, xarray grid, or a list of up to 8, optional
        Heights of the ground and the sea floor, for the complete Bouguer anomaly. The widest must hold all the
        stations, and finer ones take its place where they cover it.
    curvature : bool, default False
        Whether the slab is a spherical cap of 166.7 km, and the terrain lies on the sphere.
    airborne : bool, default False
        Whether the stations are above the ground, though no heading says so. The ground's height is then taken from
        `terrain`, or else from a column.
    ellipsoid : {"GRS80", "WGS84"}, default "GRS80"
        That of the normal gravity.
    crs, to_crs : str or int, optional
        The coordinate system of the table, and the projection of the result, as in `read_stations`. A table that
        has neither a system nor latitudes is taken to be in `to_crs`.
    column, xy, water_depth : str, optional
        The columns of the gravity, of the two coordinates and of the water's depth. By default their headings tell.
    elevation : float or str, optional
        One height in metres for all the stations, or the column of their heights.
    sheet : str, optional
        The sheet of a workbook, or the layer of a GeoPackage.
    plot : str or path, optional
        A PNG, PDF or SVG file in which to draw the anomaly and the estimates of the density.

    Returns
    -------
    Reduction
        Its `table` of anomalies, the `estimate` of the density, and `stations` and `gravity` for `invert`.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"lon": [10.0], "lat": [45.0], "elevation": [100.0], "observed": [980_600.0]})
    >>> jg.reduce(table).table[["free_air", "bouguer"]].round(1).values.tolist()
    [[10.9, -0.3]]

    References
    ----------
    Li and Götze (2001) for normal gravity, LaFehr (1991) for the cap, and Nettleton (1939) and Parasnis (1952) for
    the density.
    """
    checked_density("density", density)
    if water_density:
        checked_density("water_density", water_density)
    ellipsoid = str(ellipsoid).upper()
    check_choice("ellipsoid", ellipsoid, ELLIPSOIDS)
    sources = [terrain] if isinstance(terrain, str | os.PathLike | xr.DataArray) else list(terrain or ())
    if len(sources) > MAX_DEMS:
        raise InputError(f"terrain has {len(sources)} grids, and the limit is {MAX_DEMS}; merge tiles into one first")
    outputs = _checked_outputs(output, plot, [readings, *sources])

    if isinstance(readings, pd.DataFrame):
        table = from_frame(Path("the table"), readings, "pandas")
    else:
        table = read_table(readings, sheet, ["gravity", "observed"])
    systems = checked_crs("crs", crs), checked_crs("to_crs", to_crs)
    survey = readings_in(table, column, xy, elevation, water_depth, *systems)
    dems = [_read_dem(source, number, survey.data.frame) for number, source in enumerate(sources, 1)]
    _say_what_is_assumed(ellipsoid, density, curvature)
    result = _reduced(survey, dems, float(density), water_density, curvature, airborne or survey.is_airborne, ellipsoid)
    with replacing(*outputs) as drafts:
        if output is not None:
            write_table(drafts[0], dict(result.table), result.crs)
        if plot is not None:
            from jaxgeo.plot import reductions, sheets  # matplotlib is slow to import

            sheets.save(reductions.sheet(result), drafts[-1])
    return result


def _checked_outputs(table: PathLike | None, plot: PathLike | None, inputs: list[Any]) -> list[Path]:
    if table is not None:
        check_choice(f"the extension of {table}", Path(table).suffix.lower(), (".csv",))
    if plot is not None:
        from jaxgeo.plot.sheets import check_picture

        check_picture(Path(plot))
    outputs = [Path(path) for path in (table, plot) if path is not None]
    check_outputs(outputs, [Path(source) for source in inputs if isinstance(source, str | os.PathLike)])
    return outputs


def _read_dem(source: Source, number: int, frame: Frame) -> Dem:
    """Upright on the stations' map. Its values are heights unless it says that they are depths."""
    name = f"DEM {number}" if isinstance(source, xr.DataArray) else str(source)
    data = with_crs_attribute(source) if isinstance(source, xr.DataArray) else read_grid(source)
    implied = vertical_of_grid(data)
    scale = units.factor(implied.unit, units.LENGTH, name)
    is_depth = (str(data.attrs.get("positive", "")).lower() or direction(str(data.name)) or implied.positive) == "down"
    data = on_frame(data, frame, name)
    grid = Grid.like(data)
    if grid.rotation:
        x, y = grid.nodes()
        grid = Grid.around(x.ravel(), y.ravel(), min(grid.dx, grid.dy))
    remark(f"{name}: {'depths' if is_depth else 'heights'} on {grid}")
    return Dem(name, grid, grid.resampled(data) * (-scale if is_depth else scale))


def _say_what_is_assumed(ellipsoid: str, density: float, curvature: bool) -> None:
    remark(
        f"Normal gravity is that of {ellipsoid} at each station's height, in closed form, without an atmospheric "
        "correction. Heights are taken as above sea level; ellipsoidal heights would give disturbances instead"
    )
    layer = f"a spherical cap of {CAP_RADIUS / 1000:.1f} km" if curvature else "a flat slab"
    remark(f"The Bouguer correction is that of {layer}, at {density:g} kg/m³")


def _reduced(
    survey: Readings,
    dems: list[Dem],
    density: float,
    stated_water: float | None,
    curvature: bool,
    airborne: bool,
    ellipsoid: str,
) -> Reduction:
    data = survey.data
    assert data.gravity is not None
    stations = data.stations
    height = stations.elevation
    terrain = Terrain.of(dems, stations) if dems else None
    beneath = terrain.ground if terrain else survey.ground
    sea = water_at(height, survey.water_depth, beneath, terrain, airborne, stated_water)
    water, water_density = sea.depths, sea.density
    is_at_sea = water > 0
    is_grounded = ~is_at_sea & (not airborne)
    _check_clearance(survey, terrain.highest if terrain else survey.ground, is_at_sea, airborne)
    ground = np.where(is_at_sea, -water, beneath if airborne and beneath is not None else height)

    normal = normal_gravity(survey.latitude, height, ellipsoid)
    submerged = np.where(is_at_sea, np.clip(-height, 0, water), 0)
    free_air = data.gravity - normal + 2 * SLAB * water_density * submerged
    if np.abs(free_air).max() > LARGEST_ANOMALY:
        worst = int(np.abs(free_air).argmax())
        warn(
            f"{data.table}, {data.table.place(worst)}: the free-air anomaly is {free_air[worst]:.0f} mGal; check the "
            "unit of the heights, and that longitude and latitude are not swapped"
        )
    rock = level_layer(0.0, ground, height, curvature)
    without_water = free_air - water_density * level_layer(-water, 0.0, height, curvature)
    anomalies = {"free_air": free_air, "bouguer": without_water - density * rock}

    buried = 0
    if terrain:
        buried = terrain.count_buried(is_grounded)
        of_rock, of_water = terrain.corrections(is_grounded, curvature, water_density > 0)
        if not sea.is_known and water_density * np.abs(of_water).max() > _SLIGHT:
            raise InputError(
                f"the DEM has ground below sea level, which may be dry land or the sea floor; {CHOOSE_WATER}"
            )
        correction = density * of_rock + water_density * of_water
        anomalies |= {"terrain_correction": correction, "complete_bouguer": anomalies["bouguer"] + correction}
        rock = rock - of_rock
        without_water = without_water + water_density * of_water
    estimate = estimate_density(stations.x, stations.y, ground, without_water, rock)

    columns = data.places() | ({"water_depth": water} if is_at_sea.any() else {})
    columns |= {"observed": data.gravity, "normal": normal} | anomalies
    columns |= {} if data.noise is None else {"std": data.noise}
    columns["reduction_density"] = np.full(len(stations), density)
    return Reduction(pd.DataFrame(columns | survey.groups | data.as_given), data.crs, density, estimate, buried)


def _check_clearance(survey: Readings, ground: Host | None, is_at_sea: Host, airborne: bool) -> None:
    """An aircraft needs the ground beneath it, and stations that are far above the ground must be known to fly."""
    if is_at_sea.all():
        return
    table = survey.data.table
    if airborne and ground is None:
        raise InputError(
            f"{table}: an airborne survey needs the terrain, as a DEM or as a column of the ground's heights"
        )
    if not airborne and ground is not None:
        clearance = typical((survey.data.stations.elevation - ground)[~is_at_sea])
        if clearance > DISAGREEMENT:
            raise InputError(
                f"{table}: its stations lie about {clearance:,.0f} m above the ground; say that the survey is airborne "
                "with --airborne, or check the units and the datums of the heights"
            )

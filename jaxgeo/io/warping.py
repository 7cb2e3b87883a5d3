"""Bringing a grid onto another map: by relabelling its nodes if that is enough, or else by reprojecting it."""

import numpy as np
import xarray as xr
from scipy import ndimage

from jaxgeo import units
from jaxgeo._arrays import Host
from jaxgeo.errors import InputError, recording
from jaxgeo.geometry.crs import TURN, is_geographic, transform
from jaxgeo.geometry.frames import Frame, Vertical, unit_of_system, vertical_of
from jaxgeo.geometry.grid import Grid, describe_region, is_within_reach
from jaxgeo.io.headings import parse_heading
from jaxgeo.io.vocabulary import VERTICALS

_SAMPLES = 41  # nodes each way, by which a grid's outline and spacing are followed onto the other map


def in_system(data: xr.DataArray, crs: str, what: str) -> xr.DataArray:
    """The same grid reprojected, or only labelled if its own system is unknown."""
    if not crs:
        return data
    frame = frame_of(data, crs)
    return on_frame(data, frame, what).assign_attrs(crs=crs)


def frame_of(data: xr.DataArray, to_crs: str = "") -> Frame:
    """The map of a grid, or the one that it comes to in `to_crs`."""
    x, y = _sparse_nodes(Grid.like(data))
    return Frame.of(x.ravel(), y.ravel(), data.attrs.get("map_units", ""), data.attrs.get("crs", ""), to_crs)


def vertical_of_grid(data: xr.DataArray) -> Vertical:
    """For a grid of depths or heights: its own unit or else its map's, and the direction of its vertical axis."""
    implied = vertical_of(data.attrs.get("crs", ""), data.attrs.get("map_units", ""))
    return implied._replace(unit=data.attrs.get("units") or implied.unit)


def vertical_name(data: xr.DataArray) -> str:
    """The name that tells which way the values grow. CF's attribute `positive` overrules the grid's own."""
    return {"up": "elevation", "down": "depth"}.get(str(data.attrs.get("positive")).lower(), str(data.name))


def with_implied_unit(moved: xr.DataArray, original: xr.DataArray) -> xr.DataArray:
    """Heights that state no unit are taken to be in feet only on a map in feet. So moving them may have to name it."""
    before, after = (vertical_of_grid(data).unit or "m" for data in (original, moved))
    is_vertical = parse_heading(str(original.name)).quantity in VERTICALS
    return moved.assign_attrs(units=before) if is_vertical and before != after else moved


def on_frame(
    data: xr.DataArray, frame: Frame, what: str, onto: Grid | None = None, whole: bool = False
) -> xr.DataArray:
    """The same grid on another map.

    If it has to be reprojected, it is resampled `onto` these nodes, or else at about its own spacing. It is then blank
    where it does not reach, or is refused if the `whole` of them is wanted.
    """
    grid = Grid.like(data)
    unit = data.attrs.get("map_units", "")
    source = frame.source(grid.x, grid.y, unit, data.attrs.get("crs", ""), what)
    if not source:
        return _relabelled(data, frame, what)
    onto = onto or _covering(grid, frame, unit, source, what)
    to_system = units.ratio(frame.unit, unit_of_system(frame.crs), what)
    x, y = onto.nodes()
    x, y = transform(x * to_system, y * to_system, frame.crs, source)
    to_file = units.ratio(unit_of_system(source), unit, what)
    with np.errstate(invalid="ignore"):  # places that the source's projection does not reach are infinite
        if is_geographic(source):
            x = x - TURN * np.round((x - grid.x.mean()) / TURN)
        columns, rows = grid.locate(x * to_file, y * to_file)
    is_reached = is_within_reach(grid, columns, rows)
    if whole and not is_reached.all():
        raise InputError(
            f"{what} covers {describe_region(grid.region)} in its own coordinates, which is only "
            f"{np.floor(100 * is_reached.mean()):.0f}% of the grid; give a smaller region, or check its crs"
        )
    values = data.transpose("y", "x").sortby(["y", "x"]).values.astype(float)
    sampled = np.full(onto.shape, np.nan)
    sampled[is_reached] = ndimage.map_coordinates(
        values, [rows[is_reached], columns[is_reached]], order=1, mode="nearest"
    )
    attributes = {key: value for key, value in data.attrs.items() if key != "registration"}
    return onto.label(sampled, str(data.name), **attributes | {"crs": frame.crs, "map_units": frame.unit})


def _sparse_nodes(grid: Grid) -> tuple[Host, Host]:
    west, east, south, north = grid.region
    return grid.to_map(*np.meshgrid(np.linspace(west, east, _SAMPLES), np.linspace(south, north, _SAMPLES)))


def _covering(grid: Grid, frame: Frame, unit: str, source: str, what: str) -> Grid:
    """Square cells of about the same area, over all of a grid as it lies on the other map."""
    with recording(quiet=True):
        x, y = frame.place(*_sparse_nodes(grid), unit, what, source)
    places = x + 1j * y
    along_y = np.diff(places, axis=0)[:, 1:]
    along_x = np.diff(places, axis=1)[1:]
    areas = np.abs((along_y * along_x.conj()).imag)  # the cross product of each cell's sides
    spacing = np.sqrt(areas.sum() / ((grid.nx - 1) * (grid.ny - 1)))
    return Grid.around(x.ravel(), y.ravel(), float(f"{spacing:.2g}"))


def _relabelled(data: xr.DataArray, frame: Frame, what: str) -> xr.DataArray:
    """With its coordinates in the unit, and in the turn of longitude, of the map."""
    grid = Grid.like(data)
    unit = data.attrs.get("map_units", "")
    half_width = (grid.region[1] - grid.x0) / 2
    (middle,), _ = frame.place(np.array([grid.x0 + half_width]), np.array([grid.y0]), unit, what, frame.crs)
    scale = units.ratio(unit, frame.unit, what)
    if scale == 1 and middle == grid.x0 + half_width:
        return data
    origin = middle - half_width * scale, grid.y0 * scale
    moved = Grid.at(origin, (grid.dx * scale, grid.dy * scale), grid.shape, grid.rotation)
    attributes = {key: value for key, value in data.attrs.items() if key != "crs" or scale == 1}
    return moved.label(data.values, str(data.name), **attributes | {"map_units": frame.unit})

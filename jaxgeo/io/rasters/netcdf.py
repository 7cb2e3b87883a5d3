"""CF netCDF, as GMT, GDAL and xarray write it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jaxgeo import units
from jaxgeo._arrays import Host
from jaxgeo._version import __version__
from jaxgeo.errors import InputError, remark, warn
from jaxgeo.geometry.frames import unit_of_system
from jaxgeo.geometry.grid import MAX_NODES, Grid
from jaxgeo.geometry.grid_mappings import system_of, with_system
from jaxgeo.io.files import on_disk, read_bytes
from jaxgeo.io.headings import parse_heading
from jaxgeo.io.rasters.common import between, blanked
from jaxgeo.io.vocabulary import ACROSS, ALONG

_KEPT = ("units", "positive", "long_name")  # the attributes of a variable that go with its values
_RESERVED = ("x", "y", "crs", "rotation")  # the names of coordinates, which no grid may take
_LONGEST_NAME = 60  # characters in the name of a variable
# How CF (sections 4.1 and 4.2) marks each axis: by `standard_name`, by `units`, or else by a usual name.
_AXES = {
    "y": (r"latitude|projection_y_coordinate", r"degrees?_?(north|N)", ALONG),
    "x": (r"longitude|projection_x_coordinate", r"degrees?_?(east|E)", ACROSS),
}


@contextmanager
def opened(path: Path) -> Iterator[xr.Dataset]:
    """Lazily. The library fills the missing part of a truncated classic file with zeros, so its size is checked."""
    with (
        on_disk(path) as stored,
        xr.open_dataset(stored, engine="netcdf4", decode_times=False, create_default_indexes=False) as file,
    ):
        needed = sum(one.size * one.encoding.get("dtype", one.dtype).itemsize for one in file.variables.values())
        if read_bytes(path, 3) == b"CDF" and needed > stored.stat().st_size:
            raise InputError(f"it has too few bytes for its {needed:,} bytes of values; is it cut short?")
        yield file


def read(path: Path, variable: str | None = None) -> xr.DataArray:
    """A variable, by default the first map, as `[y, x]` over ascending coordinates.

    Lengths are brought to metres, unless the file has a coordinate system that they would then no longer match.
    """
    with opened(path) as file:
        if {"x_range", "y_range", "dimension", "z"} <= file.variables.keys():
            return _of_old_gmt(file)
        data = _chosen(path, file, variable)
        if data.size > MAX_NODES:
            raise InputError(f"it has {data.size:,} nodes, and the limit is {MAX_NODES:,}")
        attributes = {key: data.attrs[key] for key in _KEPT if key in data.attrs}
        crs = system_of(file, data)
        if crs:
            attributes["crs"] = crs
        has_cells = file.attrs.get("node_offset") == 1
        dimensions = []
        coordinates: dict[str, Any] = {}
        for axis in _AXES:
            dimension = _dimension(data, axis)
            if dimension is None:
                raise InputError(f"{data.name} has no {axis} coordinate; its dimensions are {data.dims}")
            dimensions.append(dimension)
            bounds = data[dimension].attrs.get("bounds")
            has_cells |= bounds in file.variables
            positions = file[bounds].values.mean(axis=-1) if bounds in file.variables else data[dimension].values
            unit = str(data[dimension].attrs.get("units", ""))
            wanted = units.DEGREES if units.is_degrees(unit) else unit_of_system(crs)
            coordinates[axis] = positions * units.ratio(unit, wanted or "m", dimension)
            if unit or wanted:
                attributes["map_units"] = wanted or "m"
        if has_cells:
            attributes["registration"] = "pixel"
        if "rotation" in data.coords:
            coordinates["rotation"] = data["rotation"].variable.load()
        values = data.copy(data=_masked(file.encoding["source"], str(data.name))).squeeze().transpose(*dimensions)
        data = xr.DataArray(values.values, coordinates, ("y", "x"), data.name, attributes)
    Grid.like(data)  # which refuses uneven coordinates
    return data.sortby(["y", "x"])


def _of_old_gmt(file: xr.Dataset) -> xr.DataArray:
    """GMT's layout before version 4: ranges, and all the values in one vector, row by row from the north."""
    nx, ny = file["dimension"].values.tolist()
    is_pixels = file["z"].attrs.get("node_offset") == 1
    limits = []
    for ends, size in ((file["x_range"].values, nx), (file["y_range"].values, ny)):
        half = is_pixels * (ends[1] - ends[0]) / (2 * max(size, 1))
        limits += [ends[0] + half, ends[1] - half]
    grid = between(nx, ny, *limits)
    values = blanked(file["z"].values.astype(float)).reshape(grid.shape)[::-1]
    is_geographic = "degree" in str(file["x_range"].attrs.get("units"))
    attributes = {"map_units": units.DEGREES} if is_geographic else {}
    return grid.label(values, "z", **attributes | ({"registration": "pixel"} if is_pixels else {}))


def _chosen(path: Path, file: xr.Dataset, variable: str | None) -> xr.DataArray:
    flat = [str(name) for name in file if sum(size > 1 for size in file[name].shape) == 2]
    maps = [name for name in flat if all(_dimension(file[name], axis) for axis in _AXES)]
    maps = [name for name in maps if parse_heading(name).quantity not in (*ACROSS, *ALONG)] or maps
    if not flat:
        raise InputError("it has no 2-D variable")
    if variable not in (None, *flat):
        raise InputError(f"it has no grid named {variable!r}, only {', '.join(map(repr, maps or flat))}")
    if variable is None and len(maps) > 1:
        remark(f"{path}: took {maps[0]!r}, the first of its {len(maps)} grids; --variable, or variable = ..., chooses")
    return file[variable or (maps or flat)[0]]


def _dimension(data: xr.DataArray, axis: str) -> str | None:
    """The name of the dimension that runs along "x" or "y", if there is one."""
    standard_name, unit, quantities = _AXES[axis]
    candidates = [str(name) for name in data.dims if name in data.coords and data[name].size > 1]
    for name in candidates:
        marks = {key: str(data[name].attrs.get(key, "")) for key in ("axis", "standard_name", "units")}
        if (
            marks["axis"].lower() == axis
            or re.fullmatch(standard_name, marks["standard_name"])
            or re.fullmatch(unit, marks["units"])
        ):
            return name
    return next((name for name in candidates if parse_heading(name).quantity in quantities), None)


def _masked(source: str, variable: str) -> Host:
    """The netCDF library blanks the default fill and whatever is outside `valid_range`, which xarray does not."""
    import netCDF4

    with netCDF4.Dataset(source) as file:
        return blanked(np.ma.filled(np.ma.asarray(file[variable][...], float), np.nan))


def write(path: Path, data: xr.DataArray) -> None:
    """The variable takes the grid's name, as far as netCDF allows; `long_name` keeps it whole."""
    name = re.sub(r"[^\w.+-]+", "_", str(data.name)).lstrip("_.+-")[:_LONGEST_NAME]
    if not name or name in _RESERVED:
        name = "z"
    header = dict(data.attrs)
    own = {"long_name": str(data.name)} | {key: header.pop(key) for key in _KEPT if key in header}
    crs = header.pop("crs", "")
    map_unit = header.pop("map_units", "")
    if header.pop("registration", "") == "pixel":
        header["node_offset"] = 1  # as GMT marks it
    file = xr.Dataset({name: data.drop_attrs(deep=False).assign_attrs(own)}, attrs=header)
    if Grid.like(data).rotation:
        warn("netCDF has no standard rotation: jaxgeo reads this grid back whole, but GMT and GDAL see it unrotated")
    save(path, file, map_unit or unit_of_system(crs), crs)


def save(path: Path, file: xr.Dataset, map_unit: str, crs: str = "") -> None:
    """Write maps with the attributes that CF asks for, and the ranges that GMT reads."""
    file = with_system(file, crs).copy().assign_attrs(Conventions="CF-1.8", source=f"jaxgeo {__version__}")
    for name in set(file.variables) - {"crs", "rotation"}:
        file[name].attrs = file[name].attrs | {"actual_range": [float(file[name].min()), float(file[name].max())]}
    for axis, angle in (("x", ("longitude", "degrees_east")), ("y", ("latitude", "degrees_north"))):
        standard, unit = angle if map_unit.startswith("deg") else (f"projection_{axis}_coordinate", map_unit)
        half = file.attrs.get("node_offset", 0) * float(file[axis][1] - file[axis][0]) / 2
        ends = [float(file[axis][0]) - half, float(file[axis][-1]) + half]
        file[axis].attrs = {"long_name": axis, "standard_name": standard, "axis": axis.upper(), "actual_range": ends}
        if unit:
            file[axis].attrs["units"] = unit
    for variable in file.variables.values():
        variable.attrs = {key: _as_characters(value) for key, value in variable.attrs.items()}
    try:
        file.to_netcdf(path, engine="netcdf4", encoding={axis: {"_FillValue": None} for axis in "xy"})
    except RuntimeError as error:  # how the netCDF library reports a full disk
        raise OSError(f"could not write netCDF in {path.parent}: {error}") from None


def _as_characters(value: Any) -> Any:
    """Text beyond ASCII, such as the ° in WKT, would be stored as a netCDF string, and GMT cannot read those."""
    return value.encode() if isinstance(value, str) and not value.isascii() else value

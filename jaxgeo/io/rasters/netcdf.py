"""CF netCDF, as GMT, GDAL and xarray write it."""

import re
from pathlib import Path
from typing import Any

import xarray as xr

from jaxgeo._version import __version__
from jaxgeo.errors import InputError, warn
from jaxgeo.geometry.grid import MAX_NODES, Grid
from jaxgeo.io import units
from jaxgeo.io.tables import X, Y

_KEPT = ("units", "positive", "long_name")


def opened(path: Path) -> xr.Dataset:
    """Lazily. The library fills the missing part of a truncated classic file with zeros, so its size is checked."""
    file = xr.open_dataset(path, engine="netcdf4", decode_times=False, create_default_indexes=False)
    needed = sum(one.size * one.encoding.get("dtype", one.dtype).itemsize for one in file.variables.values())
    with path.open("rb") as raw:
        if raw.read(3) == b"CDF" and needed > path.stat().st_size:
            file.close()
            raise InputError(f"it has too few bytes for its {needed:,} bytes of values; is it cut short?")
    return file


def read(path: Path, variable: str | None = None) -> xr.DataArray:
    """A variable, by default the first 2-D one, as `[y, x]` over ascending coordinates in metres or degrees."""
    with opened(path) as file:
        names = [str(name) for name in file if sum(size > 1 for size in file[name].shape) == 2]
        if not names or variable not in (None, *names):
            raise InputError(
                f"it has no grid named {variable!r}, only {', '.join(map(repr, names))}"
                if names
                else "it has no 2-D variable"
            )
        data = file[variable or names[0]]
        if data.size > MAX_NODES:
            raise InputError(f"it has {data.size:,} nodes, and the limit is {MAX_NODES:,}")
        mapping = file[name].attrs if (name := data.attrs.get("grid_mapping")) in file.variables else {}
        data, pixels = data.squeeze().load(), file.attrs.get("node_offset") == 1

    axes, attributes = {}, {key: data.attrs[key] for key in _KEPT if key in data.attrs}
    for axis, aliases in (("y", Y), ("x", X)):
        found = next((name for name in data.dims if units.key(str(name)) in aliases and name in data.coords), None)
        if found is None:
            raise InputError(f"{data.name} has no {axis} coordinate; its dimensions are {data.dims}")
        unit = str(data[found].attrs.get("units", ""))
        degrees = unit.startswith("deg")
        axes[found] = data[found].values * (1.0 if degrees else units.factor(unit, units.LENGTH, str(found)))
        attributes |= {"map_units": "degrees" if degrees else "m"} if unit else {}
    attributes |= {"registration": "pixel"} if pixels else {}
    attributes |= {"crs": crs} if (crs := mapping.get("crs_wkt") or mapping.get("spatial_ref")) else {}
    coordinates: dict[str, Any] = dict(zip("yx", axes.values(), strict=True))
    coordinates |= {"rotation": data["rotation"].variable} if "rotation" in data.coords else {}
    data = xr.DataArray(data.transpose(*axes).values.astype(float), coordinates, ("y", "x"), data.name, attributes)
    Grid.like(data)
    return data.sortby(["y", "x"])


def write(path: Path, data: xr.DataArray) -> None:
    """The variable takes the grid's name, as far as netCDF allows; `long_name` keeps it whole."""
    name = re.sub(r"[^\w.+-]+", "_", str(data.name)).lstrip("_.+-")[:60]
    name, header = name if name not in ("", "x", "y", "crs", "rotation") else "z", dict(data.attrs)
    own = {"long_name": str(data.name)} | {key: header.pop(key) for key in _KEPT if key in header}
    crs, map_unit = header.pop("crs", ""), header.pop("map_units", "")
    header |= {"node_offset": 1} if header.pop("registration", "") == "pixel" else {}
    file = xr.Dataset(
        {name: data.drop_attrs(deep=False).assign_attrs(own | ({"grid_mapping": "crs"} if crs else {}))}, attrs=header
    )
    if Grid.like(data).rotation:
        warn("netCDF has no standard rotation: jaxgeo reads this grid back whole, but GMT and GDAL see it unrotated")
    save(path, file.assign_coords(crs=((), 0, {"spatial_ref": crs, "crs_wkt": crs})) if crs else file, map_unit)


def save(path: Path, file: xr.Dataset, map_unit: str) -> None:
    file = file.copy().assign_attrs(Conventions="CF-1.8", source=f"jaxgeo {__version__}")
    for name in set(file.variables) - {"crs", "rotation"}:
        file[name].attrs = file[name].attrs | {"actual_range": [float(file[name].min()), float(file[name].max())]}
    for axis, angle in (("x", ("longitude", "degrees_east")), ("y", ("latitude", "degrees_north"))):
        standard, unit = angle if map_unit.startswith("deg") else (f"projection_{axis}_coordinate", map_unit)
        half = file.attrs.get("node_offset", 0) * float(file[axis][1] - file[axis][0]) / 2
        ends = [float(file[axis][0]) - half, float(file[axis][-1]) + half]
        file[axis].attrs = {"long_name": axis, "standard_name": standard, "axis": axis.upper(), "actual_range": ends}
        file[axis].attrs |= {"units": unit} if unit else {}
    try:
        file.to_netcdf(path, engine="netcdf4", encoding={axis: {"_FillValue": None} for axis in "xy"})
    except RuntimeError as error:  # how the netCDF library reports a full disk
        raise OSError(f"could not write netCDF in {path.parent}: {error}") from None

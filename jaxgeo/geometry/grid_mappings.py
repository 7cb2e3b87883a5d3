"""The coordinate system of an xarray map, as the grid mapping of the CF conventions records it."""

import re
from typing import Any

import xarray as xr

from jaxgeo import units
from jaxgeo.errors import warn
from jaxgeo.geometry.crs import coordinate_system, is_same

AS_GIVEN = "jaxgeo_crs"  # the attribute of a grid mapping that keeps the user's own words beside the WKT


def with_system(maps: xr.Dataset, crs: str) -> xr.Dataset:
    """The same maps with a CF grid mapping, if the system is known."""
    if not crs:
        return maps
    marked = {name: one.assign_attrs(grid_mapping="crs") for name, one in maps.items() if {"x", "y"} <= set(one.dims)}
    return maps.assign(marked).assign_coords(crs=((), 0, _grid_mapping(crs)))


def _grid_mapping(crs: str) -> dict[str, Any]:
    """The attributes of a CF grid mapping, with the WKT that GDAL and QGIS read."""
    system = coordinate_system(crs)
    if system is None:
        warn(f"the coordinate system {crs[:50]!r} is no EPSG code or WKT; it is recorded, but a GIS will not know it")
        return {AS_GIVEN: crs}
    attributes = dict(system.to_cf())
    return attributes | {"spatial_ref": attributes["crs_wkt"], AS_GIVEN: crs}


def system_of(file: xr.Dataset, data: xr.DataArray) -> str:
    """The coordinate system of a variable, from the WKT of its grid mapping or else from CF's parameters."""
    name = _mapping_name(data)
    mapping = file[name].attrs if name in file.variables else {}
    present = str(mapping.get("crs_wkt") or mapping.get("spatial_ref") or "")
    if not present and "grid_mapping_name" in mapping:
        present = _from_parameters(mapping, data)
    as_given = str(mapping.get(AS_GIVEN, ""))
    # Another program may have changed the system, and kept the attribute that it did not know.
    is_stale = present and not (
        coordinate_system(as_given) and coordinate_system(present) and is_same(as_given, present)
    )
    return present if is_stale else as_given


def _mapping_name(data: xr.DataArray) -> str:
    """The attribute is a name, or else lists each name with its coordinates, as in "utm: x y wgs: lat lon"."""
    attribute = str(data.attrs.get("grid_mapping") or data.encoding.get("grid_mapping", ""))
    listed = re.findall(r"(\S+?)\s*:((?:\s*[^\s:]+(?=\s|$))*)", attribute)
    return next((name for name, axes in listed if set(axes.split()) & set(data.dims)), attribute.strip())


def _from_parameters(mapping: dict[Any, Any], data: xr.DataArray) -> str:
    """CF gives the false easting and northing in the unit of the axes, and PROJ wants metres."""
    import pyproj  # slow to import, and seldom needed

    sizes = (units.size(str(data[axis].attrs.get("units", "")), units.LENGTH) for axis in data.dims[::-1])
    metres = next(filter(None, sizes), 1.0)
    origin = {key: metres * mapping[key] for key in ("false_easting", "false_northing") if key in mapping}
    try:
        return str(pyproj.CRS.from_cf(mapping | origin).to_wkt())
    except (pyproj.exceptions.CRSError, KeyError):
        warn(f"the grid mapping of {data.name!r} is incomplete, so its coordinate system is unknown")
        return ""


def with_crs_attribute(data: xr.DataArray) -> xr.DataArray:
    """A map from a dataset carries its system as a grid mapping, and the readers' grids carry it as `crs`."""
    name = _mapping_name(data)
    if name not in data.coords:
        return data
    crs = system_of(data.coords.to_dataset(), data)
    kept = {key: value for key, value in data.attrs.items() if key not in ("grid_mapping", "actual_range")}
    return data.drop_vars(name).drop_attrs(deep=False).assign_attrs(({"crs": crs} if crs else {}) | kept)

"""ESRI ASCII, whose rows run from the north."""

import re
from pathlib import Path

import numpy as np

from jaxgeo.errors import warn
from jaxgeo.geometry.crs import coordinate_system, one_line
from jaxgeo.geometry.frames import unit_of_system
from jaxgeo.io.files import beside, read_text
from jaxgeo.io.rasters.common import Raster, blanked, lattice, lines, null_for, numbers

_ESRI_KEY = r"(?im)^\s*(ncols|nrows|[xy]ll(?:corner|center)|cellsize|d[xy]|nodata_value)\s+(\S+)"
_HEADER_LENGTH = 2000  # characters, which is more than any header has
_USUAL_NULL = "-9999"  # which the format assumes if the header names none
_SQUARE = 1e-9  # the relative difference between dx and dy that is only rounding


def read(path: Path) -> Raster:
    text = read_text(path)
    found = list(re.finditer(_ESRI_KEY, text[:_HEADER_LENGTH]))
    keys = {key[1].lower(): numbers(key[2], 1)[0] for key in found}
    dx = keys.get("dx") or keys["cellsize"]
    dy = keys.get("dy") or keys["cellsize"]
    x0 = keys["xllcenter"] if "xllcenter" in keys else keys["xllcorner"] + dx / 2
    y0 = keys["yllcenter"] if "yllcenter" in keys else keys["yllcorner"] + dy / 2
    grid = lattice(keys["ncols"], keys["nrows"], x0, y0, dx, dy)

    body = text[found[-1].end() :]
    values = blanked(numbers(body, grid.size), keys.get("nodata_value", float(_USUAL_NULL)))
    system = beside(path, ".prj")
    crs = one_line(read_text(system).strip()) if system else ""
    pixels = "xllcorner" in keys
    return Raster(grid, values.reshape(grid.shape)[::-1], crs=crs, pixels=pixels, map_unit=unit_of_system(crs))


def write(path: Path, raster: Raster) -> None:
    grid = raster.grid
    keys: dict[str, float] = {"ncols": grid.nx, "nrows": grid.ny}
    if raster.pixels:
        keys |= {"xllcorner": grid.x0 - grid.dx / 2, "yllcorner": grid.y0 - grid.dy / 2}
    else:
        keys |= {"xllcenter": grid.x0, "yllcenter": grid.y0}
    if np.isclose(grid.dx, grid.dy, rtol=_SQUARE, atol=0):
        keys["cellsize"] = grid.dx
    else:
        warn("ESRI ASCII has square cells; these are written with dx and dy, which GDAL reads but ArcGIS does not")
        keys |= {"dx": grid.dx, "dy": grid.dy}
    head = "".join(f"{key} {value:.14g}\n" for key, value in keys.items())
    null = null_for(raster.values, _USUAL_NULL, "-1e+30")
    path.write_text(f"{head}NODATA_value {null}\n" + lines(raster.values[::-1], null))


def prj_text(crs: str) -> str:
    """The `.prj` of a system, in ESRI's dialect unless that would lose a shift of datum. Empty if it is unknown."""
    system = coordinate_system(crs)
    if system is None:
        return ""
    return str(system.to_wkt("WKT1_GDAL" if system.is_bound else "WKT1_ESRI") or system.to_wkt())

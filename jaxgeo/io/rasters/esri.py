"""ESRI ASCII, whose rows run from the north."""

import re
from pathlib import Path

import numpy as np

from jaxgeo.errors import warn
from jaxgeo.io.files import beside, read_text
from jaxgeo.io.frames import unit_of_system
from jaxgeo.io.rasters.common import Raster, blanked, lattice, lines, null_for, numbers

_ESRI_KEY = r"(?im)^\s*(ncols|nrows|[xy]ll(?:corner|center)|cellsize|d[xy]|nodata_value)\s+(\S+)"


def read(path: Path) -> Raster:
    text = read_text(path)
    found = list(re.finditer(_ESRI_KEY, text[:2000]))
    keys = {key[1].lower(): numbers(key[2], 1)[0] for key in found}
    steps = [keys.get(f"d{axis}") or keys["cellsize"] for axis in "xy"]
    x0, y0 = (
        keys[f"{a}llcenter"] if f"{a}llcenter" in keys else keys[f"{a}llcorner"] + step / 2
        for a, step in zip("xy", steps, strict=True)
    )
    grid = lattice(keys["ncols"], keys["nrows"], x0, y0, *steps)
    system = beside(path, ".prj")
    values = blanked(numbers(text[found[-1].end() :], grid.size), keys.get("nodata_value", -9999.0))
    crs = read_text(system).strip() if system else ""
    return Raster(
        grid, values.reshape(grid.shape)[::-1], crs=crs, pixels="xllcorner" in keys, map_unit=unit_of_system(crs)
    )


def write(path: Path, raster: Raster) -> None:
    grid, null = raster.grid, null_for(raster.values, "-9999", "-1e+30")
    word, back = ("corner", 0.5) if raster.pixels else ("center", 0)
    steps = {"cellsize": grid.dx} if np.isclose(grid.dx, grid.dy, 1e-9, 0) else {"dx": grid.dx, "dy": grid.dy}
    if len(steps) > 1:
        warn("ESRI ASCII has square cells; these are written with dx and dy, which GDAL reads but ArcGIS does not")
    keys = {
        "ncols": grid.nx,
        "nrows": grid.ny,
        f"xll{word}": grid.x0 - back * grid.dx,
        f"yll{word}": grid.y0 - back * grid.dy,
    }
    head = "".join(f"{key} {value:.14g}\n" for key, value in (keys | steps).items())
    path.write_text(f"{head}NODATA_value {null}\n" + lines(raster.values[::-1], null))

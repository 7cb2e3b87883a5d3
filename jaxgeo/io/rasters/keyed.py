"""ESRI ASCII and GXF: text grids whose headers are lists of keys."""

import re
from pathlib import Path

import numpy as np

from jaxgeo.errors import InputError, warn
from jaxgeo.io import units
from jaxgeo.io.files import beside, read_text
from jaxgeo.io.frames import unit_of_system
from jaxgeo.io.numerals import is_number
from jaxgeo.io.rasters.common import Raster, blanked, lattice, lines, null_for, numbers

_ESRI_KEY = r"(?im)^\s*(ncols|nrows|[xy]ll(?:corner|center)|cellsize|d[xy]|nodata_value)\s+(\S+)"


def read_esri(path: Path) -> Raster:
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


def write_esri(path: Path, raster: Raster) -> None:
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


def read_gxf(path: Path) -> Raster:
    """The origin is always the bottom left corner; the sense says from which corner the values run, and which way."""
    header, body = re.split(r"(?im)^#GRID\s*$", read_text(path), maxsplit=1)
    # Only the first four letters of a key count, and its value may follow on the same line.
    keys = {key[:4].upper(): value.strip(' "') for key, value in re.findall(r"(?m)^#(\w+)\s+(?!#)(\S.*)", header)}

    def number(key: str, default: float | None = None) -> float:
        return numbers(keys[key[:4]], 1)[0] if key[:4] in keys or default is None else default

    def listed(key: str, default: str) -> list[str]:
        return re.findall(r'[^\s,"]+', keys.get(key[:4], default))

    sense = int(number("SENSE", 1))
    if number("GTYPE", 0) or abs(sense) not in range(1, 5):
        raise InputError("it is compressed, or has an unknown #SENSE; export it uncompressed")
    *map_unit, last = listed("UNIT_LENGTH", "1")
    metres = float(last) if is_number(last) else units.factor(last, units.LENGTH, "#UNIT_LENGTH")
    in_degrees = units.is_degrees(" ".join(map_unit))
    if in_degrees:
        metres = 1.0
    by_rows = sense in (1, -2, 3, -4)
    along = number("POINTS"), number("PTSEPARATION", 1) * metres
    across = number("ROWS"), number("RWSEPARATION", 1) * metres
    (nx, dx), (ny, dy) = (along, across) if by_rows else (across, along)
    grid = lattice(nx, ny, number("XORIGIN", 0) * metres, number("YORIGIN", 0) * metres, dx, dy, number("ROTATION", 0))
    values = blanked(numbers(body, grid.size), number("DUMMY", np.nan))
    values = values.reshape(grid.shape) if by_rows else values.reshape(grid.nx, grid.ny).T
    transform = listed("TRANSFORM", "1 0")
    scale, offset = numbers(" ".join(transform[:2]), 2)
    values = values[:: -1 if abs(sense) in (2, 3) else 1, :: -1 if abs(sense) > 2 else 1] * scale + offset
    code = re.search(r"(?i)epsg code\s*:\s*(\d+)", header)
    crs = f"EPSG:{code[1]}" if code and metres == 1 else ""
    own_unit = units.DEGREES if in_degrees else "m" if "UNIT" in keys else unit_of_system(crs)
    unit = " ".join(transform[2:])
    return Raster(grid, values, crs=crs, unit="" if unit.casefold() == "unknown" else unit, map_unit=own_unit)

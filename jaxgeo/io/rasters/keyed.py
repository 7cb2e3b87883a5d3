"""ESRI ASCII and GXF: text grids whose headers are lists of keys."""

import re
from pathlib import Path

import numpy as np

from jaxgeo.errors import InputError, warn
from jaxgeo.io.files import read_text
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
    grid, beside = lattice(keys["ncols"], keys["nrows"], x0, y0, *steps), path.with_suffix(".prj")
    values = blanked(numbers(text[found[-1].end() :], grid.size), keys.get("nodata_value", -9999.0))
    crs = read_text(beside).strip() if beside.is_file() else ""
    return Raster(grid, values.reshape(grid.shape)[::-1], crs=crs, pixels="xllcorner" in keys)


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
    keys = {key.upper(): value.strip(' "') for key, value in re.findall(r"(?m)^#(\w+)[ \t]*\n(.*)", header)}

    def number(key: str, default: float | None = None) -> float:
        return numbers(keys[key], 1)[0] if key in keys or default is None else default

    sense, steps = int(number("SENSE", 1)), [number("PTSEPARATION", 1), number("RWSEPARATION", 1)]
    if number("GTYPE", 0) or abs(sense) not in range(1, 5):
        raise InputError("it is compressed, or has an unknown #SENSE; export it uncompressed")
    by_rows, sizes = sense in (1, -2, 3, -4), [number("POINTS"), number("ROWS")]
    (nx, dx), (ny, dy) = list(zip(sizes, steps, strict=True))[:: 1 if by_rows else -1]
    grid = lattice(nx, ny, number("XORIGIN", 0), number("YORIGIN", 0), dx, dy, number("ROTATION", 0))
    values = blanked(numbers(body, grid.size), number("DUMMY", np.nan))
    values = values.reshape(grid.shape) if by_rows else values.reshape(grid.nx, grid.ny).T
    scale, offset = numbers(" ".join(re.split(r"[\s,]+", keys.get("TRANSFORM", "1 0"))[:2]), 2)
    code = re.search(r"(?i)epsg code\s*:\s*(\d+)", header)
    values = values[:: -1 if abs(sense) in (2, 3) else 1, :: -1 if abs(sense) > 2 else 1] * scale + offset
    return Raster(grid, values, crs=f"EPSG:{code[1]}" if code else "")

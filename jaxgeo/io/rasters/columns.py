"""ZMAP+ and CPS-3, whose values run column by column from the north.

Their limits are nodes and not the edges of cells, except in the ZMAP that GDAL writes.
"""

import re
from pathlib import Path

import numpy as np

from jaxgeo._arrays import Host
from jaxgeo.errors import InputError, remark, warn
from jaxgeo.geometry.grid import Grid
from jaxgeo.io.files import read_text
from jaxgeo.io.numerals import is_number
from jaxgeo.io.rasters.common import Raster, between, blanked, lattice, limits, lines, null_for, numbers, one_line


def _by_columns(grid: Grid, values: Host, null: float) -> Host:
    return blanked(values, null).reshape(grid.nx, grid.ny).T[::-1]


def read_zmap(path: Path) -> Raster:
    text = read_text(path)
    opening = text[:20_000]
    crs = re.search(r"(?im)^!\s*COORDINATE REFERENCE SYSTEM:[ \t]*([^<\s].*)", opening)
    _, header, body = re.split(r"(?m)^[ \t]*@.*", re.sub(r"(?m)^[ \t]*(!|\+ ).*", "", text), maxsplit=2)
    layout, geometry = ([field.strip() for field in line.split(",")] for line in header.strip().split("\n")[:2])
    width, null, null_as_text, decimals = layout[:4]
    ny, nx, west, east, south, north = numbers(" ".join(geometry[:6]), 6)
    has_cells = bool(re.search(r"(?im)^!\s*Created by GDAL", opening))
    if has_cells:
        remark(f"{path} was written by GDAL, so its limits are taken as the outer edges of its cells")
        dx = (east - west) / max(nx, 1)
        dy = (north - south) / max(ny, 1)
        grid = lattice(nx, ny, west + dx / 2, south + dy / 2, dx, dy)
    else:
        grid = between(nx, ny, west, east, south, north)
    if "." not in body and int(decimals or 0):
        raise InputError("its values have implied decimals, which are not supported; export them with decimal points")
    if null_as_text and not is_number(null_as_text):
        body = body.replace(null_as_text, "nan".rjust(len(null_as_text)))
        null_as_text = ""
    try:
        values = numbers(body, grid.size)
    except InputError:
        if not re.search(r"\.\d*\.", body):
            raise
        values = numbers(re.sub(f"(.{{{int(width)}}})", r"\1 ", body), grid.size)  # they fill their fields, and touch
    values = _by_columns(grid, values, numbers(null or null_as_text or "nan", 1)[0])
    return Raster(grid, values, crs=crs[1].strip() if crs else "", pixels=has_cells)


def write_zmap(path: Path, raster: Raster) -> None:
    grid, crs = raster.grid, " ".join(raster.crs.split()) or "<null>"
    # Readers that work in float32, such as xtgeo, fail to recognize 1e30.
    null = null_for(raster.values, "-99999.0", "0.1000000E+31")
    head = [
        f"! COORDINATE REFERENCE SYSTEM: {crs}",
        f"@{one_line(raster.name)} HEADER, GRID, 4",
        f"20, {null}, , 7, 1",
        ", ".join([str(grid.ny), str(grid.nx), *(f"{edge:.12g}" for edge in grid.region)]),
        "0.0, 0.0, 0.0",
        "@\n",
    ]
    path.write_text("\n".join(head) + lines(raster.values[::-1].T, null, 4, 20), "utf-8")


def read_cps3(path: Path) -> Raster:
    text = read_text(path)
    keys = {key.upper(): rest.split() for key, rest in re.findall(r"(?im)^\s*(FS[A-Z]{4})(.*)", text[:20_000])}
    ny, nx, *region = numbers(" ".join(keys["FSNROW"][:2] + keys["FSLIMI"][:4]), 6)
    grid = between(nx, ny, *region)
    if len(keys.get("FSXINC", ())) >= 2:
        steps = numbers(" ".join(keys["FSXINC"][:2]), 2)
        if (np.abs(steps - [grid.dx, grid.dy]) * [nx - 1, ny - 1] > steps / 2).any():
            warn(f"{path}: FSXINC disagrees with the limits, whose spacing of {grid.dx:g}/{grid.dy:g} is taken")
    # The null is the fifth field. The third is a name that may be quoted, and more fields may follow.
    null = re.findall(r'"[^"]*"|\S+', " ".join(keys["FSASCI"]))[:5][-1]
    values = numbers(re.sub(r"(?im)^[ \t]*(FS|->|!).*", "", text), grid.size)
    return Raster(grid, _by_columns(grid, values, numbers(null, 1)[0]))


def write_cps3(path: Path, raster: Raster) -> None:
    grid = raster.grid
    head = "FSASCI 0 1 COMPUTED 0 0.1E+31\nFSATTR 0 0\nFSLIMI " + lines([np.r_[grid.region, limits(raster.values)]], "")
    head += f"FSNROW {grid.ny} {grid.nx}\nFSXINC {grid.dx:.12g} {grid.dy:.12g}\n->MSMODL: {one_line(raster.name)}\n"
    path.write_text(head + lines(raster.values[::-1].T, "0.1E+31", 5), "utf-8")

"""ZMAP+ and CPS-3, whose values run column by column from the north. Their limits are nodes, not edges of cells."""

import re
from pathlib import Path

import numpy as np

from jaxgeo.errors import InputError
from jaxgeo.geometry.grid import Grid
from jaxgeo.io.files import read_text
from jaxgeo.io.rasters.common import Raster, between, blanked, limits, lines, null_for, numbers, one_line


def _raster(grid: Grid, body: str, null: float, crs: str = "") -> Raster:
    return Raster(grid, blanked(numbers(body, grid.size), null).reshape(grid.nx, grid.ny).T[::-1], crs=crs)


def read_zmap(path: Path) -> Raster:
    text = read_text(path)
    crs = re.search(r"(?im)^!\s*COORDINATE REFERENCE SYSTEM:[ \t]*([^<\s].*)", text[:20_000])
    _, header, body = re.split(r"(?m)^\s*@.*", re.sub(r"(?m)^\s*(!|\+ ).*", "", text), maxsplit=2)
    layout, geometry = ([field.strip() for field in line.split(",")] for line in header.strip().split("\n")[:2])
    ny, nx, *region = numbers(" ".join(geometry[:6]), 6)
    if "." not in body and int(layout[3] or 0):
        raise InputError("its values have implied decimals, which are not supported; export them with decimal points")
    return _raster(between(nx, ny, *region), body, numbers(layout[1] or layout[2], 1)[0], crs[1].strip() if crs else "")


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
    return _raster(
        between(nx, ny, *region), re.sub(r"(?im)^\s*(FS|->|!).*", "", text), numbers(keys["FSASCI"][-1], 1)[0]
    )


def write_cps3(path: Path, raster: Raster) -> None:
    grid = raster.grid
    head = "FSASCI 0 1 COMPUTED 0 0.1E+31\nFSATTR 0 0\nFSLIMI " + lines([np.r_[grid.region, limits(raster.values)]], "")
    head += f"FSNROW {grid.ny} {grid.nx}\nFSXINC {grid.dx:.12g} {grid.dy:.12g}\n->MSMODL: {one_line(raster.name)}\n"
    path.write_text(head + lines(raster.values[::-1].T, "0.1E+31", 5), "utf-8")

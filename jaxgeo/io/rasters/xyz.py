"""A grid as a table with a row for each node."""

from pathlib import Path

import numpy as np

from jaxgeo._arrays import Host
from jaxgeo.errors import InputError, remark
from jaxgeo.geometry.grid import Grid
from jaxgeo.io import columns
from jaxgeo.io.points import value_name
from jaxgeo.io.rasters.common import Raster, lattice
from jaxgeo.io.rows import places_of
from jaxgeo.io.tables import read_table, write_table

SPARSEST = 0.2  # the share of its nodes that a table must list to count as a grid


def read(path: Path) -> Raster:
    table = read_table(path)
    places = places_of(table)
    column = columns.value_column(table, *places.columns)
    unit = columns.value_unit(table, column)
    is_node = ~places.is_terminator
    table.refuse(np.isnan(places.x) & is_node, places.columns[0], "or its y is missing")
    x, y, values = (part[is_node] for part in (places.x, places.y, table.values(column)))
    step = np.median(np.diff(x)[:9]) + 1j * np.median(np.diff(y)[:9]) if x.size > 3 else 0
    for rotation in (0.0, float(np.degrees(np.angle(step)))):
        if grid := _fitted(x, y, rotation):
            nodes = np.full(grid.size, np.nan)
            nodes[grid.nearest(x, y)] = values
            remark(f"{table}: {places.described(table)}; values from {columns.described(table, column, unit)}")
            return Raster(grid, nodes.reshape(grid.shape), value_name(table, column), unit=unit, map_unit=places.unit)
    raise InputError("its points are not the nodes of a grid; `jaxgeo grid` makes one from them")


def _fitted(x: Host, y: Host, rotation: float) -> Grid | None:
    """Number the points along each axis, and then fit the lattice to them all, as their digits may be few."""
    places = x - x[0] + 1j * (y - y[0])
    turned, indices = places * np.exp(-1j * np.radians(rotation)), []
    for axis in (turned.real, turned.imag):
        order = np.argsort(axis)
        gaps = np.diff(axis[order])
        wide = gaps > 0.2 * np.sort(gaps)[-2:].min(initial=np.inf)  # the second widest, as rows may be missing
        if not wide.any():
            return None
        indices.append(np.r_[0, np.cumsum(np.round(gaps / np.median(gaps[wide])))][np.argsort(order)])
    design = np.c_[np.ones(x.size), *indices]
    nx, ny = design[:, 1:].max(axis=0) + 1
    origin, east, north = np.linalg.lstsq(design, places)[0]
    regular = np.abs(design @ [origin, east, north] - places).max() < 0.01 * min(abs(east), abs(north))
    if not regular or min(nx, ny) < 2 or x.size < SPARSEST * nx * ny or np.unique(design @ [0, 1, nx]).size < x.size:
        return None
    if abs((north / east).real) > 1e-3 * abs(north / east):
        return None
    angle = float(np.degrees(np.angle(east))) if rotation else 0.0
    tidy = [
        float(f"{value:.11g}")
        for value in (x[0] + origin.real.round(9), y[0] + origin.imag.round(9), abs(east), abs(north), angle)
    ]
    return lattice(nx, ny, *tidy)


def write(path: Path, raster: Raster) -> None:
    """CSV has a header and empty blanks. Otherwise it is bare, with spaces and NaN."""
    x, y = (axis.ravel() for axis in raster.grid.nodes())
    if path.suffix.lower() == ".csv":
        name = raster.name if raster.name not in ("x", "y") else "z"
        across, down = (f" ({unit})" if unit not in ("", "m") else "" for unit in (raster.map_unit, raster.unit))
        write_table(path, {f"x{across}": x, f"y{across}": y, f"{name}{down}": raster.values.ravel()})
    else:
        np.savetxt(path, np.c_[x, y, raster.values.ravel()], "%.12g")

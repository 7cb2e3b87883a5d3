"""A grid as a table with a row for each node."""

from pathlib import Path

import numpy as np

from jaxgeo._arrays import Host
from jaxgeo.errors import InputError, remark
from jaxgeo.geometry.grid import Grid
from jaxgeo.io import columns
from jaxgeo.io.depths import value_column, value_name
from jaxgeo.io.places import places_of
from jaxgeo.io.rasters.common import Raster, lattice
from jaxgeo.io.tables import read_table, with_unit, write_table

SPARSEST = 0.2  # the share of its nodes that a table must list to count as a grid

_FIRST_STEPS = 9  # between successive rows, whose median gives the direction of a rotated grid
_NEW_LINE = 0.2  # of the second widest gap along an axis: a wider one parts two lines of nodes, and is no rounding
_OFF_NODE = 0.01  # cells by which a point with few digits may miss its node
_SHEAR = 1e-3  # the cosine of the angle between the axes that still counts as square
_NOISE_DECIMALS = 9  # the fitted origin is rounded to these, so that a 0 stays 0


def read(path: Path) -> Raster:
    table = read_table(path)
    places = places_of(table)
    column = value_column(table, places)
    unit = columns.unit_of(table, column)
    is_node = ~places.is_terminator
    table.refuse(np.isnan(places.x) & is_node, places.columns[0], "or its y is missing")
    x, y, values = (part[is_node] for part in (places.x, places.y, table.values(column)))
    step = 0j
    if x.size > 3:
        step = np.median(np.diff(x)[:_FIRST_STEPS]) + 1j * np.median(np.diff(y)[:_FIRST_STEPS])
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
    turned = places * np.exp(-1j * np.radians(rotation))
    column = _numbered(turned.real)
    row = _numbered(turned.imag)
    if column is None or row is None:
        return None
    nx = column.max() + 1
    ny = row.max() + 1
    design = np.c_[np.ones(x.size), column, row]
    origin, east, north = np.linalg.lstsq(design, places)[0]

    is_regular = np.abs(design @ [origin, east, north] - places).max() < _OFF_NODE * min(abs(east), abs(north))
    if not is_regular or min(nx, ny) < 2 or x.size < SPARSEST * nx * ny:
        return None
    has_repeats = np.unique(row * nx + column).size < x.size
    if has_repeats or abs((north / east).real) > _SHEAR * abs(north / east):
        return None
    x0 = x[0] + origin.real.round(_NOISE_DECIMALS)
    y0 = y[0] + origin.imag.round(_NOISE_DECIMALS)
    angle = float(np.degrees(np.angle(east))) if rotation else 0.0
    tidy = [float(f"{value:.11g}") for value in (x0, y0, abs(east), abs(north), angle)]
    return lattice(nx, ny, *tidy)


def _numbered(coordinates: Host) -> Host | None:
    """The line of nodes, from 0, that each coordinate lies on; None if they all lie on one."""
    order = np.argsort(coordinates)
    gaps = np.diff(coordinates[order])
    second_widest = np.sort(gaps)[-2:].min(initial=np.inf)  # the widest may be where lines are missing
    parts_lines = gaps > _NEW_LINE * second_widest
    if not parts_lines.any():
        return None
    steps = np.round(gaps / np.median(gaps[parts_lines]))
    return np.r_[0, np.cumsum(steps)][np.argsort(order)]


def write(path: Path, raster: Raster) -> None:
    """CSV has a header and empty blanks. Otherwise it is bare, with spaces and NaN."""
    x, y = (axis.ravel() for axis in raster.grid.nodes())
    if path.suffix.lower() == ".csv":
        name = raster.name if raster.name not in ("x", "y") else "z"
        places = {with_unit("x", raster.map_unit): x, with_unit("y", raster.map_unit): y}
        write_table(path, places | {with_unit(name, raster.unit): raster.values.ravel()})
    else:
        np.savetxt(path, np.c_[x, y, raster.values.ravel()], "%.12g")

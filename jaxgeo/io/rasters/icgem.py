"""The grids of the International Centre for Global Earth Models. They are only read.

A header of keys and values is followed by a row for each node: its longitude, its latitude, perhaps a height, and last
its value.
"""

import re
from pathlib import Path

import numpy as np

from jaxgeo import units
from jaxgeo.errors import InputError
from jaxgeo.geometry.crs import WGS84
from jaxgeo.io.files import read_text
from jaxgeo.io.rasters.common import Raster, between, blanked, numbers

MARK = r"^\s*latitude_parallels\s+\d+\s*$"


def read(path: Path) -> Raster:
    head, body = re.split(r"(?m)^end_of_head.*$", read_text(path), maxsplit=1)
    keys = dict(re.findall(r"(?m)^[ \t]*([a-z_]+)[ \t]+(\S+)", head))
    limits = (float(keys[key]) for key in ("longlimit_west", "longlimit_east", "latlimit_south", "latlimit_north"))
    grid = between(float(keys["longitude_parallels"]), float(keys["latitude_parallels"]), *limits)
    width = len(body.lstrip().partition("\n")[0].split())
    rows = numbers(body, grid.size * width).reshape(grid.size, width)
    nodes = grid.nearest(rows[:, 0], rows[:, 1])
    if np.unique(nodes).size < grid.size:
        raise InputError("its rows are not at the nodes that its header gives")
    values = np.empty(grid.size)
    values[nodes] = blanked(rows[:, -1], float(keys.get("gapvalue", "nan")))
    name = keys.get("functional", "z")
    return Raster(grid, values.reshape(grid.shape), name, WGS84, unit=keys.get("unit", ""), map_unit=units.DEGREES)

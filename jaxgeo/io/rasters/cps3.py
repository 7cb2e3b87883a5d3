"""CPS-3, whose values run column by column from the north. Its limits are nodes."""

import re
from pathlib import Path

import numpy as np

from jaxgeo import units
from jaxgeo.errors import InputError, warn
from jaxgeo.io.files import read_text
from jaxgeo.io.rasters.common import Raster, between, by_columns, limits, lines, numbers, one_line

_HEADER_LENGTH = 20_000  # characters, which is more than any header has
# GeoFrame gives these in comments, such as `!VOI Box  XMIN: 0.0 ft`, in place of FSNROW and FSLIMI.
_IN_COMMENTS = "NROW", "NCOL", "XMIN", "XMAX", "YMIN", "YMAX"
_NULL = "0.1E+31"
_VALUES_PER_LINE = 5


def read(path: Path) -> Raster:
    text = read_text(path)
    header = text[:_HEADER_LENGTH]
    keys = {key.upper(): rest.split() for key, rest in re.findall(r"(?im)^\s*(FS[A-Z]{4})(.*)", header)}
    noted = {key: rest.split() for key, rest in re.findall(r"(?m)^!.*\b([XYN][A-Z]{3}):(.*)", header)}
    turn = re.search(r"(?im)^!.*rotation\s+angle\s*:\s*([-+\d.]+)", header)
    if turn and float(turn[1]):
        raise InputError(f"it is rotated by {turn[1]}°, and CPS-3 does not say which way; export it as Irap or XYZ")
    map_unit = ""
    if "FSLIMI" not in keys and "XMIN" in noted:
        geometry = [noted[key][0] for key in _IN_COMMENTS]
        map_unit = next(filter(units.is_length, noted["XMIN"][1:]), "")
    else:
        geometry = keys["FSNROW"][:2] + keys["FSLIMI"][:4]
    ny, nx, *region = numbers(" ".join(geometry), 6)
    grid = between(nx, ny, *region)
    if len(keys.get("FSXINC", ())) >= 2:
        steps = numbers(" ".join(keys["FSXINC"][:2]), 2)
        if (np.abs(steps - [grid.dx, grid.dy]) * [nx - 1, ny - 1] > steps / 2).any():
            warn(f"{path}: FSXINC disagrees with the limits, whose spacing of {grid.dx:g}/{grid.dy:g} is taken")
    # The null is the fifth field. The third is a name that may be quoted, and more fields may follow.
    null = re.findall(r'"[^"]*"|\S+', " ".join(keys["FSASCI"]))[:5][-1]
    values = numbers(re.sub(r"(?im)^[ \t]*(FS|->|!).*", "", text), grid.size)
    return Raster(grid, by_columns(grid, values, numbers(null, 1)[0]), map_unit=map_unit)


def write(path: Path, raster: Raster) -> None:
    grid = raster.grid
    head = [
        f"FSASCI 0 1 COMPUTED 0 {_NULL}",
        "FSATTR 0 0",
        "FSLIMI " + " ".join(f"{limit:.12g}" for limit in (*grid.region, *limits(raster.values))),
        f"FSNROW {grid.ny} {grid.nx}",
        f"FSXINC {grid.dx:.12g} {grid.dy:.12g}",
        f"->MSMODL: {one_line(raster.name)}",
    ]
    path.write_text("\n".join(head) + "\n" + lines(raster.values[::-1].T, _NULL, _VALUES_PER_LINE), "utf-8")

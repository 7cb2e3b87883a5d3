"""Numbers, grids and laws of depth as a project file gives them, in the library's units."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jaxgeo import units
from jaxgeo._arrays import Host
from jaxgeo.errors import check_positive, remark
from jaxgeo.geometry.grid import Grid
from jaxgeo.io.grids import read_grid
from jaxgeo.io.headings import downward
from jaxgeo.io.warping import on_frame, vertical_name, vertical_of_grid
from jaxgeo.model.density import DepthLaw
from jaxgeo.model.properties import Remanence
from jaxgeo.project.section import NUMBER, Section

_UNITS = {"density": units.DENSITY, "susceptibility": units.SUSCEPTIBILITY, "velocity": units.VELOCITY}


def read_map(section: Section, key: str, grid: Grid, known: dict[str, float] | None, vertical: bool = False) -> Any:
    """A number, or a grid file brought to these nodes. `known` are the units that it may be in."""
    if type(value := section.require(key, *NUMBER, str, dict)) in NUMBER:
        return value
    path, options = section.file(key)
    stored = read_grid_file(path, options)
    data = on_frame(stored, section.frame, str(path), grid, whole=True)
    implied = vertical_of_grid(stored)
    own_unit = implied.unit if known is units.LENGTH else data.attrs.get("units", "")
    scale = units.factor(own_unit, known, str(path)) if known else 1.0
    unit = f" in {own_unit}" if own_unit else ""
    remark(f"{path}: {data.name!r}{unit} on {Grid.like(data)}")
    if vertical:
        scale *= downward(vertical_name(data), options.positive or implied.positive, str(path))
    return scale * grid.take(data, str(path))


def read_grid_file(path: Path, options: Section) -> xr.DataArray:
    return read_grid(path, options.get("variable", str), crs=options.crs())


def read_depth(section: Section, key: str, grid: Grid) -> Host | float:
    return read_map(section, key, grid, units.LENGTH, vertical=True)


def read_remanence(unit: Section, grid: Grid) -> Remanence:
    unit.require("remanence", dict)
    table = unit.table("remanence", ("intensity", "inclination", "declination"))
    intensity = read_map(table, "intensity", grid, units.MAGNETIZATION)
    return Remanence(intensity, table.require("inclination", *NUMBER), table.declination())


def read_property(section: Section, key: str, grid: Grid, part: str) -> Any:
    """A density, a susceptibility or a velocity, as `part` says: a number, a grid file or a law."""
    known = _UNITS[part]
    if not section.has_table(key):
        return read_map(section, key, grid, known)
    exponential = section.has_table(key, "surface", "limit", "length")
    law = section.table(
        key, ("surface", "limit", "length", "top", "scale") if exponential else ("depth", "value", "scale")
    )
    scale = read_map(law, "scale", grid, None) if "scale" in law.values else 1.0
    if exponential:
        surface, limit = (read_map(law, end, grid, known) for end in ("surface", "limit"))
        length = read_map(law, "length", grid, units.LENGTH)
        check_positive("length", float(np.min(length)))
        top = read_depth(law, "top", grid) if "top" in law.values else None
        return DepthLaw.exponential(surface, limit, length, top) * scale
    depths = [read_depth(entry, "depth", grid) for entry in law.entries("depth")]
    return DepthLaw(depths, [read_map(entry, "value", grid, known) for entry in law.entries("value")]) * scale

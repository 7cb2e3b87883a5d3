"""Finding out what a file holds, and describing it."""

import contextlib
import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from jaxgeo.errors import InputError, recording
from jaxgeo.geometry.faults import is_ring
from jaxgeo.geometry.grid import Grid
from jaxgeo.io.depths import Datum
from jaxgeo.io.files import existing, opening
from jaxgeo.io.grids import declared, read_grid, recognized
from jaxgeo.io.lines import read_lines
from jaxgeo.io.meshes import read_meshes
from jaxgeo.io.models import is_model, read_model
from jaxgeo.io.places import places_of
from jaxgeo.io.points import read_points
from jaxgeo.io.rows import horizon_column
from jaxgeo.io.table import Table
from jaxgeo.io.tables import read_table, read_tables
from jaxgeo.io.vocabulary import FAULTS

_FEWEST_NODES = 6  # rows; four points at the corners of a rectangle are more likely wells than a grid
_LINE_DIALECTS = ("openworks polygons", "bln", "gocad lines")


def kind_of(path: Path, sheet: str | None = None) -> tuple[str, str]:
    """One of "grid", "points", "faults", "surfaces" or "model", and the name of the format."""
    path = existing(path)
    if name := recognized(path):
        kind = "model" if name == "netcdf" and is_model(path) else "grid"
        return kind, name
    if found := re.search(r"(?im)^[ \t]*(GOCAD\s+TSurf|INLINE-)", opening(path)[1]):
        name = "charisma sticks" if found[1].upper() == "INLINE-" else "tsurf"
        return "surfaces", name
    with recording(quiet=True):  # whoever then reads the file reports on it
        table = read_table(path, sheet) if sheet else read_tables(path)[0]
        if _draws_lines(table):
            return "faults", table.dialect
        with contextlib.suppress(InputError):
            if _has_terminated_lines(table):
                return "faults", "rms polygons"
            if table.width == 3 and len(table) >= _FEWEST_NODES and table.shapes is None:
                read_grid(path)
                return "grid", "xyz"
    return "points", table.dialect


def _draws_lines(table: Table) -> bool:
    if table.shapes is not None:
        return not table.shapes["is_point"].all()
    if table.dialect in ("gocad points", "rms points"):  # whose segments are parts of the field
        return False
    return table.dialect in _LINE_DIALECTS or bool(table.headed(*FAULTS, "segment"))


def _has_terminated_lines(table: Table) -> bool:
    """A row of 999 ends each line, but also a set of points. So one line alone must be closed, flat or named .pol."""
    if table.headings or table.width != 3:
        return False
    places = places_of(table)
    ends = np.flatnonzero(places.is_terminator)
    suffix = Path(table.path.name.lower().removesuffix(".gz")).suffix
    if not ends.size or suffix == ".poi":
        return False
    is_closed = (places.x[0], places.y[0]) == (places.x[ends[0] - 1], places.y[ends[0] - 1])
    is_flat = not table.numbers(2)[: ends[0]].any()
    return bool(ends[0] < len(table) - 1 or is_closed or is_flat or suffix in (".pol", ".lin"))


def describe(path: Path, kind: str, variable: str | None = None, datum: Datum = None, **choices: Any) -> dict[str, Any]:
    """Plain numbers and text, fit for JSON. `choices` are those of `read_points`."""
    if kind == "grid":
        return _describe_grid(path, variable)
    if kind == "model":
        return _describe_model(path)
    if kind == "surfaces":
        return _describe_surfaces(path)
    if not choices.get("horizon") and (several := _horizons(path, kind)):
        return several
    if kind == "faults":
        return _describe_faults(path, choices)
    return _describe_points(path, choices | {"datum": datum})


def _describe_grid(path: Path, variable: str | None) -> dict[str, Any]:
    data = read_grid(path, variable)
    facts = _geometry(Grid.like(data)) | value_range(data.values)
    facts["nulls"] = int(data.isnull().sum())
    facts["name"] = str(data.name)
    facts["registration"] = data.attrs.get("registration", "node")
    return facts | {key: str(data.attrs[key]) for key in ("units", "map_units", "crs") if key in data.attrs}


def _describe_model(path: Path) -> dict[str, Any]:
    model = read_model(path)
    layers = [layer.name for layer in model.layers]
    bodies = [body.name for body in model.bodies]
    return _geometry(model.grid) | {"layers": layers, "bodies": bodies}


def _describe_surfaces(path: Path) -> dict[str, Any]:
    meshes = read_meshes(path)
    vertices = np.concatenate([mesh.vertices for mesh in meshes])
    facts = {"surfaces": [mesh.name for mesh in meshes], "triangles": sum(len(mesh.triangles) for mesh in meshes)}
    return facts | extent([vertices]) | value_range(vertices[:, 2])


def _describe_faults(path: Path, choices: dict[str, Any]) -> dict[str, Any]:
    drawn = read_lines(path, "faults", **choices)
    lines = drawn.faults().lines
    sizes = {"faults": len(lines), "rings": sum(map(is_ring, lines)), "vertices": sum(map(len, lines))}
    return sizes | extent(lines) | declared(map_units=drawn.map_unit, crs=drawn.crs)


def _describe_points(path: Path, choices: dict[str, Any]) -> dict[str, Any]:
    points = read_points(path, **choices)
    picks = points.picks
    facts = {"columns": _columns(points.table), "points": len(picks), "name": points.name}
    facts |= declared(units=points.unit, map_units=points.map_unit, crs=points.crs)
    return facts | extent([np.c_[picks.x, picks.y]]) | value_range(picks.value)


def _horizons(path: Path, kind: str) -> dict[str, Any]:
    """The number of rows of each horizon, sheet or layer, if there are several to choose from."""
    with recording(quiet=True):
        tables = read_tables(path)
    if len(tables) > 1:
        return {"horizons": {table.sheet: len(table) for table in tables}}
    (table,) = tables
    column = horizon_column(table) if kind == "points" else None
    rows = Counter(() if column is None else filter(None, table.labels(column)))
    return {"columns": _columns(table), "horizons": dict(rows)} if len(rows) > 1 else {}


def _columns(table: Table) -> list[str]:
    return [table.heading(column).name for column in range(table.width)]


def _geometry(grid: Grid) -> dict[str, Any]:
    return {name: getattr(grid, name) for name in ("nx", "ny", "x0", "y0", "dx", "dy", "rotation")}


def value_range(values: Any) -> dict[str, Any]:
    """The `min` and `max` of the values that are not blank."""
    known = values[np.isfinite(values)]
    return {"min": float(known.min()), "max": float(known.max())} if known.size else {"min": None, "max": None}


def extent(parts: Any) -> dict[str, Any]:
    """The `region` of several arrays whose first two columns are x and y; nothing if they are empty."""
    points = np.concatenate([np.empty((0, 2)), *(part[:, :2] for part in parts)])
    return {"region": np.c_[points.min(axis=0), points.max(axis=0)].ravel().tolist()} if len(points) else {}

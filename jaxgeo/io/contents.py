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
from jaxgeo.io import names
from jaxgeo.io.files import existing, opening
from jaxgeo.io.grids import read_grid, recognized
from jaxgeo.io.lines import read_lines
from jaxgeo.io.meshes import read_meshes
from jaxgeo.io.models import is_model, read_model
from jaxgeo.io.points import read_points
from jaxgeo.io.rows import horizon_column, places_of
from jaxgeo.io.table import Table
from jaxgeo.io.tables import read_table, read_tables

_FEWEST_NODES = 6
_LINE_DIALECTS = ("openworks polygons", "bln", "gocad lines")


def kind_of(path: Path, sheet: str | None = None) -> tuple[str, str]:
    """One of "grid", "points", "faults", "surfaces" or "model", and the name of the format."""
    path = existing(path)
    if name := recognized(path):
        return "model" if name == "netcdf" and is_model(path) else "grid", name
    if found := re.search(r"(?im)^[ \t]*(GOCAD\s+TSurf|INLINE-)", opening(path)[1]):
        return "surfaces", "charisma sticks" if found[1].upper() == "INLINE-" else "tsurf"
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
    return table.dialect in _LINE_DIALECTS or bool(table.matching(names.FAULT) or table.matching(names.SEGMENT))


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


def describe(path: Path, kind: str, variable: str | None = None, **choices: Any) -> dict[str, Any]:
    """Plain numbers and text, fit for JSON. `choices` are those of `read_points`."""
    if kind == "grid":
        data = read_grid(path, variable)
        extra = {key: str(data.attrs[key]) for key in ("units", "map_units", "crs") if key in data.attrs}
        facts = {"name": str(data.name), "registration": data.attrs.get("registration", "node"), **extra}
        return _geometry(Grid.like(data)) | value_range(data.values) | {"nulls": int(data.isnull().sum())} | facts
    if kind == "model":
        model = read_model(path)
        return _geometry(model.grid) | {
            "layers": [one.name for one in model.layers],
            "bodies": [one.name for one in model.bodies],
        }
    if kind == "surfaces":
        meshes = read_meshes(path)
        vertices = np.concatenate([mesh.vertices for mesh in meshes])
        held = {"surfaces": [mesh.name for mesh in meshes], "triangles": sum(len(mesh.triangles) for mesh in meshes)}
        return held | extent([vertices]) | value_range(vertices[:, 2])
    if not choices.get("horizon") and (several := _horizons(path, kind)):
        return several
    if kind == "faults":
        drawn = read_lines(path, "faults", **choices)
        lines = drawn.faults().lines
        sizes = {"faults": len(lines), "rings": sum(map(is_ring, lines)), "vertices": sum(map(len, lines))}
        return sizes | extent(lines) | _declared(map_units=drawn.map_unit, crs=drawn.crs)
    points = read_points(path, **choices)
    picks = points.picks
    return (
        {"columns": _columns(points.table), "points": len(picks), "name": points.name}
        | _declared(units=points.unit, map_units=points.map_unit, crs=points.crs)
        | extent([np.c_[picks.x, picks.y]])
        | value_range(picks.value)
    )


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


def _declared(**facts: str) -> dict[str, Any]:
    return {key: text for key, text in facts.items() if text}


def _geometry(grid: Grid) -> dict[str, Any]:
    return {name: getattr(grid, name) for name in ("nx", "ny", "x0", "y0", "dx", "dy", "rotation")}


def value_range(values: Any) -> dict[str, Any]:
    known = values[np.isfinite(values)]
    return {"min": float(known.min()), "max": float(known.max())} if known.size else {"min": None, "max": None}


def extent(parts: Any) -> dict[str, Any]:
    points = np.concatenate([np.empty((0, 2)), *(part[:, :2] for part in parts)])
    return {"region": np.c_[points.min(axis=0), points.max(axis=0)].ravel().tolist()} if len(points) else {}

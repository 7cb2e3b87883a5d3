"""Finding out what a file holds, and describing it."""

import contextlib
import re
from pathlib import Path
from typing import Any

import numpy as np

from jaxgeo.errors import InputError
from jaxgeo.geometry.faults import is_ring
from jaxgeo.geometry.grid import Grid
from jaxgeo.io.files import existing, opening
from jaxgeo.io.grids import read_grid, recognized
from jaxgeo.io.lines import read_faults, vector_format
from jaxgeo.io.meshes import read_meshes
from jaxgeo.io.models import is_model, read_model
from jaxgeo.io.points import HORIZONS, read_points
from jaxgeo.io.tables import read_table


def kind_of(path: Path) -> tuple[str, str]:
    """One of "grid", "points", "faults", "surfaces" or "model", and the name of the format."""
    if name := recognized(existing(path)):
        return "model" if name == "netcdf" and is_model(path) else "grid", name
    if name := vector_format(path):
        return "faults", name
    if found := re.search(r"(?im)^\s*(GOCAD|INLINE-)", opening(path)[1]):
        return "surfaces", "tsurf" if found[1].upper() == "GOCAD" else "charisma sticks"
    table = read_table(path)
    if (
        table.dialect.endswith(("polygons", "bln"))
        or table.find(["fault", "polygon", "faultid", "faultname", "segment"]) is not None
    ):
        return "faults", table.dialect
    if table.width == 3 and len(table) >= 6:
        with contextlib.suppress(InputError):
            read_grid(path)
            return "grid", "xyz"
    return "points", table.dialect


def describe(path: Path, kind: str, **choices: Any) -> dict[str, Any]:
    """Plain numbers and text, fit for JSON. `choices` are those of `read_points`, and a grid's `variable`."""
    variable = choices.pop("variable", None)
    if kind == "grid":
        data = read_grid(path, variable)
        extra = {key: data.attrs[key] for key in ("units", "crs") if key in data.attrs}
        facts = {"name": str(data.name), "registration": data.attrs.get("registration", "node"), **extra}
        return _geometry(Grid.like(data)) | _range(data.values) | {"nulls": int(data.isnull().sum())} | facts
    if kind == "model":
        model = read_model(path)
        return _geometry(model.grid) | {
            "layers": [one.name for one in model.layers],
            "bodies": [one.name for one in model.bodies],
        }
    if kind == "faults":
        lines = read_faults(path).lines
        sizes: dict[str, Any] = {"faults": len(lines), "rings": sum(map(is_ring, lines))}
        return sizes | {"vertices": sum(map(len, lines))} | _extent(lines)
    if kind == "surfaces":
        meshes = read_meshes(path)
        sizes = {"surfaces": [mesh.name for mesh in meshes], "triangles": sum(len(mesh.triangles) for mesh in meshes)}
        vertices = np.concatenate([mesh.vertices for mesh in meshes])
        return sizes | _extent([vertices]) | _range(vertices[:, 2])
    table = read_table(path)
    facts = {"columns": [table.heading(k)[0] for k in range(table.width)]}
    if (column := table.find(HORIZONS)) is not None and not choices.get("horizon"):
        horizons = {str(name): int(rows) for name, rows in table.text(column).value_counts(sort=False).items()}
        if len(horizons) > 1:
            return facts | {"horizons": horizons}
    points = read_points(path, **choices)
    found = {"points": len(points.picks), "name": points.name, **({"units": points.unit} if points.unit else {})}
    return facts | found | _extent([np.c_[points.picks.x, points.picks.y]]) | _range(points.picks.value)


def _geometry(grid: Grid) -> dict[str, Any]:
    return {name: getattr(grid, name) for name in ("nx", "ny", "x0", "y0", "dx", "dy", "rotation")}


def _range(values: Any) -> dict[str, Any]:
    known = values[np.isfinite(values)]
    return {"min": float(known.min()), "max": float(known.max())} if known.size else {"min": None, "max": None}


def _extent(parts: Any) -> dict[str, Any]:
    points = np.concatenate([np.empty((0, 2)), *(part[:, :2] for part in parts)])
    return {"region": np.c_[points.min(axis=0), points.max(axis=0)].ravel().tolist()} if len(points) else {}

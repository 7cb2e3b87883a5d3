"""Faults, polygons and contours: from tables, GeoJSON and shapefiles."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from jaxgeo._arrays import Host
from jaxgeo.errors import InputError, check_choice, count, warn
from jaxgeo.geometry.faults import Faults, is_ring
from jaxgeo.io import units
from jaxgeo.io.files import PathLike, existing, opening, read_text
from jaxgeo.io.points import NAMES, VALUES, VERTICAL, conversion, coordinates, present
from jaxgeo.io.tables import Table, X, Y, read_table, write_table

SUFFIXES = (".csv", ".geojson", ".bln", ".pol")


def read_faults(path: PathLike, unit: str = "") -> Faults:
    """Fault traces from a table, GeoJSON, a shapefile, BLN, or the polygons of RMS, ZMAP or OpenWorks.

    A table has x, y and a column that names each trace, or blank lines between them. Traces named by a `polygon`
    column are closed. A `kind` column that says "block" marks a ring as a real block. If both the file and `unit`
    name a length, coordinates are converted to `unit`.
    """
    if kind := vector_format(path := existing(path)):
        return _shapes(path, kind)
    table = read_table(path)
    groups, named = _traces(table)
    points = np.stack([present(table, k) * conversion(table, k, unit) for k in coordinates(table, named)], axis=1)
    close = named is not None and units.key(table.heading(named)[0]) == "polygon"
    marks = table.find(["kind"])
    is_block = np.zeros(len(table), bool) if marks is None else (table.text(marks).str.casefold() == "block").to_numpy()

    lines: list[Host] = []
    blocks: list[int] = []
    for rows in groups:
        if not np.ptp(points[rows], axis=0).any():
            if table.dialect in ("table", "excel"):
                raise InputError(
                    f"{path}, line {table.lines[rows[0]]}: this fault has only one point; is its name misspelt?"
                )
            warn(f"{path}: left out the single point on line {table.lines[rows[0]]}")
            continue
        blocks += [len(lines)] if is_block[rows].any() else []
        lines.append(points[np.r_[rows, rows[0]] if close or is_block[rows].any() else rows])
    return Faults(lines, blocks)


def read_polygons(path: PathLike, unit: str = "") -> list[Host]:
    """Written like faults; each is closed."""
    rings = list(read_faults(path, unit).lines)
    if min(map(len, rings), default=0) < 3:
        raise InputError(f"{path}: a polygon needs at least three points")
    return rings


def read_lines(path: PathLike, valued: bool) -> list[Host]:
    """Written like faults. They have values if the table does, which it must if they are `valued`."""
    if not valued and vector_format(existing(path)):
        return list(read_faults(path).lines)
    table = read_table(existing(path))
    value = table.require(VALUES) if valued and table.headings else table.find(VALUES)
    value = 2 if valued and value is None and table.width > 2 else value
    rows, named = _traces(table, value)
    points = np.stack([present(table, k) for k in (*coordinates(table, named), *([] if value is None else [value]))], 1)
    return [points[own] for own in rows]


def _traces(table: Table, value: int | None = None) -> tuple[list[Host], int | None]:
    """The rows of each line, and the column that names it, if it is not blank lines or a new `value` that do."""
    named = None if table.dialect == "rms polygons" else _trace_column(table, value)
    if named is None:
        trace = np.cumsum(np.diff(table.lines, prepend=0) > 1)
        changes = np.zeros(len(table), bool) if value is None else np.diff(table.numbers(value), prepend=np.nan) != 0
        trace += np.cumsum(changes) * (changes.mean() <= 0.5)
    else:
        names = table.text(named).str.normalize("NFKC").str.casefold()
        trace = names.mask(names == "").ffill().fillna("").factorize()[0]
    order = np.argsort(trace, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(trace[order])) + 1), named


def _trace_column(table: Table, value: int | None) -> int | None:
    """A column with a usual name, or else the spare one whose values change least often."""
    if (named := table.find(NAMES)) is not None:
        return named
    taken = {table.find(names) for names in (X, Y, VERTICAL, ["kind"])} | {value}
    spare = [k for k in range(table.width) if k not in taken and table.width > 2]
    runs = {k: int((table.text(k) != table.text(k).shift()).sum()) for k in spare}
    return min((k for k in spare if 2 * runs[k] <= len(table)), key=lambda k: (runs[k] == 1, runs[k]), default=None)


def vector_format(path: Path) -> str | None:
    data, text = opening(path)
    return "shapefile" if data.startswith(b"\0\0\x27\x0a") else "geojson" if re.match(r"\s*\{", text) else None


def _shapes(path: Path, kind: str) -> Faults:
    """A polygon's holes are real blocks."""
    try:
        geometries = _geometries(json.loads(read_text(path))) if kind == "geojson" else _shapefile(path)
        parts = shapely.get_parts([shapely.force_2d(shapely.geometry.shape(one)) for one in geometries] or None)
    except InputError:
        raise
    except Exception as error:  # JSON, pyshp and Shapely each have their own
        raise InputError(f"{path} cannot be read as {kind}: {str(error)[:200]}") from None
    lines: list[Host] = []
    blocks: list[int] = []
    for part in parts:
        rings = (
            shapely.get_rings(part)
            if isinstance(part, shapely.Polygon)
            else [part] * isinstance(part, shapely.LineString)
        )
        blocks += range(len(lines) + 1, len(lines) + len(rings))
        lines += [shapely.get_coordinates(ring) for ring in rings]
    if not lines:
        raise InputError(f"{path} holds no lines or polygons")
    if points := sum(isinstance(part, shapely.Point) for part in parts):
        warn(f"{path}: left out {count(points, 'point')}")
    return Faults(lines, blocks)


def _geometries(item: Any) -> list[Any]:
    members = item.get("features") or item.get("geometries") or ([item["geometry"]] if item.get("geometry") else [])
    return [item] if item.get("coordinates") else [one for member in members for one in _geometries(member)]


def _shapefile(path: Path) -> list[Any]:
    import shapefile

    with path.open("rb") as file:
        if 2 * int.from_bytes(file.read(28)[24:]) != path.stat().st_size:
            raise InputError(f"{path} is not as long as its header says; is it cut short?")
        return [shape.__geo_interface__ for shape in shapefile.Reader(shp=file).iterShapes() if shape and shape.points]


def save_faults(path: Path, faults: Faults) -> None:
    """In the format of the extension."""
    check_choice("the extension for faults", suffix := path.suffix.lower(), SUFFIXES)
    if faults.blocks and suffix != ".csv":
        warn("only CSV marks which rings are real blocks")
    if suffix == ".csv":
        trace = np.repeat(np.arange(len(faults)), [*map(len, faults.lines)])
        x, y = np.concatenate([np.empty((0, 2)), *faults.lines]).T
        kinds = {"kind": np.where(np.isin(trace, [*faults.blocks]), "block", "fault")} if faults.blocks else {}
        write_table(path, {"fault": trace, "x": x, "y": y, **kinds})
    elif suffix == ".geojson":
        shapes = [shapely.Polygon(line) if is_ring(line) else shapely.LineString(line) for line in faults.lines]
        features = [{"type": "Feature", "properties": {}, "geometry": shape.__geo_interface__} for shape in shapes]
        path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    else:
        before, row, after = (
            ("{},1\n", "{:.12g},{:.12g}\n", "") if suffix == ".bln" else ("", "{:.12g} {:.12g} 0\n", "999 999 999\n")
        )
        path.write_text(
            "".join(before.format(len(line)) + "".join(row.format(*p) for p in line) + after for line in faults.lines)
        )

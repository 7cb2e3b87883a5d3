"""The project file: a model, its stations and how to invert."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxgeo.errors import check_positive, check_whole
from jaxgeo.geometry.grid import Grid
from jaxgeo.gravity.sources import ANOMALIES
from jaxgeo.io.files import existing, read_text
from jaxgeo.io.grids import read_grid
from jaxgeo.io.models import read_model
from jaxgeo.io.stations import Measurements, read_stations
from jaxgeo.model.layers import CROSSING, Body, Layer, Model
from jaxgeo.project import inverse
from jaxgeo.project.area import KEYS as AREA_KEYS
from jaxgeo.project.area import Area
from jaxgeo.project.section import NUMBER, Section
from jaxgeo.project.values import read_density, read_depth
from jaxgeo.solvers.ensembles import MAX_MEMBERS


@dataclass(frozen=True, eq=False)
class Contents:
    """What a project file and the files that it names hold."""

    file: Section
    model: Model
    data: Measurements
    forward: dict[str, Any]  # keyword arguments for `forward`
    inverse: dict[str, Any]  # and for `invert`
    realizations: int
    seed: int
    perturb: float  # the deviation of noise to add to the data, mGal
    text: str


def load(path: Path, observed: bool, changes: dict[str, Any] | None = None) -> Contents:
    """Read a project and the files it names. `observed` says whether the stations must have gravity."""
    path = existing(path)
    file = Section.read(path, ("format", "model", "grid", "gravity", "layer", "body", "crossing", "inversion"), changes)
    if file.get("format", int) not in (None, 1):
        raise file.error(f"format {file.values['format']} needs a newer jaxgeo; this one reads format 1")
    area = file.table("grid", AREA_KEYS)
    keys = "stations", "elevation", "anomaly", "noise", "perturb", "robust", "regional", "tolerance", "method"
    gravity = file.table("gravity", keys)
    inversion = file.table(
        "inversion", ("max_iterations", "optimizer", "learning_rate", "realizations", "seed", "trust")
    )
    with file.blamed():
        source = existing(file.file("model")[0]) if "model" in file.values else None
        stored = read_model(source) if source else None
    stored_crs = read_grid(source, f"{stored.names[0]}_top").attrs.get("crs", "") if source and stored else ""
    known = Area.read(area, stored.grid if stored else None, stored_crs)
    with gravity.blamed():
        stations, options = gravity.file("stations")
        anomaly = gravity.choice("anomaly", ANOMALIES, "bouguer")
        elevation = gravity.get("elevation", *NUMBER, str)
        is_either = "anomaly" not in gravity.values and _starts_at_sea_level(file, stored)
        reading = {"elevation": elevation, "anomaly": None if is_either else anomaly, "to_crs": known.crs}
        data = read_stations(stations, observed, options.positive, **reading, **options.choices())
    grid = known.nodes(data)
    file = replace(file, frame=data.frame)
    gravity = replace(gravity, frame=data.frame)
    with gravity.blamed():
        numbers = {key: check_positive(key, value) for key, value in gravity.given("noise", "tolerance").items()}
        noise = numbers.pop("noise", data.noise)
        shared = {"anomaly": anomaly, **numbers}
        forward = {**shared, "method": gravity.choice("method", ("fft", "direct"), "fft")}
        if observed and forward["method"] == "direct":
            raise gravity.error('method = "direct" is for forward runs; an inversion uses "fft"')
        fitting = {
            "noise": noise,
            "regional": inverse.regional(gravity, grid, data),
            "robust": bool(gravity.get("robust", bool)),
        }
    fitting |= {**shared, **inversion.given("max_iterations"), "optimizer": inverse.optimizer(inversion)}
    if "trust" in inversion.values:
        fitting["trust"] = inversion.choice("trust", ("auto", "gravity", "picks"))

    layers = _rocks(file, "layer", stored, grid, data)
    if not layers:
        raise file.error("list the layers from the top down, each under [[layer]]")
    outside = area.choice("outside", ("extend", "empty"), stored.outside if stored else "extend")
    bodies = _rocks(file, "body", stored, grid, data)
    model = Model(grid, layers, outside, crossing=file.choice("crossing", CROSSING), bodies=bodies)
    with inversion.blamed():
        realizations, seed = (inversion.get(key, int) or 0 for key in ("realizations", "seed"))
        check_whole("realizations", realizations or 2, 2, MAX_MEMBERS)
        check_whole("seed", seed, 0, 2**32)
        if realizations and fitting["optimizer"] == "slab":
            raise inversion.error("the slab iteration has no prior, and so no realizations")
    if not 0 <= (perturb := gravity.get("perturb", *NUMBER) or 0) < 1e4:
        raise gravity.error(f"perturb must be a standard deviation in mGal, not {perturb}")
    return Contents(file, model, data, forward, fitting, realizations, seed, perturb, read_text(path))


def asks_to_invert(path: Path, changes: dict[str, Any] | None = None) -> bool:
    """Whether anything in a project is marked as unknown."""

    def has_mark(values: Any) -> bool:
        if isinstance(values, dict):
            return "invert" in map(str.lower, values) or has_mark(list(values.values()))
        return isinstance(values, list) and any(map(has_mark, values))

    return has_mark(Section.read(path, None, changes).values)


def _starts_at_sea_level(file: Section, stored: Model | None) -> bool:
    """Whether the first top is 0, so that the model's Bouguer and free-air anomalies are the same."""
    if stored:
        return not np.any(stored.layers[0].top)
    first = next(_units(file, "layer", ("top", "density", "trust")), None)
    return first is not None and first.values.get("top") == 0


def _units(file: Section, kind: str, keys: tuple[str, ...]) -> Iterator[Section]:
    tables = file.values.get(kind, [])
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise file.error(f"put each {kind} under [[{kind}]], with double brackets")
    for number, table in enumerate(tables, 1):
        unit = file.nested(f"{kind} {table.get('name', number)!r}", table, ("name", *keys))
        unit.values["name"] = unicodedata.normalize("NFC", unit.require("name", str))  # macOS may part the accents
        if not re.fullmatch(r"\w[\w .+-]{0,59}", unit.values["name"]):
            raise unit.error("a name has up to 60 letters, digits, spaces and _ . + -, as it names netCDF variables")
        yield unit


def _rocks(file: Section, kind: str, stored: Model | None, grid: Grid, data: Measurements) -> list[Any]:
    """Those of a stored model keep whatever the file does not give. Bodies may be added to it, but layers not."""
    make, sides, more = (Layer, ("top",), ("trust",)) if kind == "layer" else (Body, ("top", "base"), ())
    kept: dict[str, Any] = {one.name: one for one in stored.units if isinstance(one, make)} if stored else {}
    added = []
    for unit in _units(file, kind, (*sides, "density", *more)):
        name, parts = unit.values["name"], unit.given(*more)
        if stored and kind == "layer" and name not in kept:
            raise unit.error(f"the stored model has no such layer, only {', '.join(map(repr, kept))}")
        with unit.blamed():
            for key in (key for key in (*sides, "density") if key in unit.values or name not in kept):
                if key == "density":
                    unknown = unit.has_table(key, "invert", "start")
                    parts[key] = inverse.unknown_density(unit, grid) if unknown else read_density(unit, key, grid)
                else:
                    parts[key] = (
                        inverse.unknown_top(unit, key, grid, data)
                        if unit.has_table(key)
                        else read_depth(unit, key, grid)
                    )
        if name in kept:
            kept[name] = replace(kept[name], **parts)
        else:
            added.append(make(name, **parts))
    return [*kept.values(), *added]

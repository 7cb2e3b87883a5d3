"""The project file: a model, its stations and how to invert."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jaxgeo.errors import check_positive
from jaxgeo.geometry.grid import Grid
from jaxgeo.gravity.sources import ANOMALIES
from jaxgeo.io.netcdf import read_grid
from jaxgeo.io.points import Measurements, read_stations
from jaxgeo.model.layers import CROSSING, Body, Layer, Model
from jaxgeo.project import inverse
from jaxgeo.project.section import NUMBER, Section
from jaxgeo.project.values import read_density, read_depth


@dataclass(frozen=True, eq=False)
class Project:
    file: Section
    model: Model
    data: Measurements
    forward: dict[str, Any]  # keyword arguments for `forward`
    inverse: dict[str, Any]  # and for `invert`


def load(path: Path, observed: bool) -> Project:
    """Read a project and the files it names. `observed` says whether the stations must have gravity."""
    file = Section.read(path, ("format", "grid", "gravity", "layer", "body", "crossing", "inversion"))
    if file.get("format", int) not in (None, 1):
        raise file.error(f"format {file.values['format']} needs a newer jaxgeo; this one reads format 1")
    area = file.table("grid", ("region", "spacing", "like", "outside"))
    keys = "stations", "elevation", "anomaly", "noise", "robust", "regional", "tolerance", "method"
    gravity, inversion = (
        file.table("gravity", keys),
        file.table("inversion", ("max_iterations", "optimizer", "learning_rate")),
    )
    grid = _grid(area)
    with gravity.blamed():
        stations, options = gravity.file("stations")
        data = read_stations(
            stations, observed, options.positive, gravity.get("elevation", *NUMBER), options.get("column", str)
        )
        numbers = {key: check_positive(key, value) for key, value in gravity.given("noise", "tolerance").items()}
        noise = numbers.pop("noise", data.noise)
        shared = {"anomaly": gravity.choice("anomaly", ANOMALIES, "bouguer"), **numbers}
        forward = {**shared, "method": gravity.choice("method", ("fft", "direct"), "fft")}
        if observed and forward["method"] == "direct":
            raise gravity.error('method = "direct" is for forward runs; an inversion uses "fft"')
        fitting = {
            "noise": noise,
            "regional": inverse.regional(gravity, grid, data),
            "robust": bool(gravity.get("robust", bool)),
        }
    fitting |= {**shared, **inversion.given("max_iterations"), "optimizer": inverse.optimizer(inversion)}

    layers = [
        Layer(**_rock(layer, ("top",), grid, data), **layer.given("trust"))
        for layer in _units(file, "layer", ("top", "density", "trust"))
    ]
    if not layers:
        raise file.error("list the layers from the top down, each under [[layer]]")
    bodies = [
        Body(**_rock(body, ("top", "base"), grid, data)) for body in _units(file, "body", ("top", "base", "density"))
    ]
    outside = area.choice("outside", ("extend", "empty"), "extend")
    model = Model(grid, layers, outside, crossing=file.choice("crossing", CROSSING), bodies=bodies)
    return Project(file, model, data, forward, fitting)


def _grid(area: Section) -> Grid:
    with area.blamed():
        if "like" not in area.values:
            return Grid(area.require("region", list), area.require("spacing", *NUMBER, list))
        if {"region", "spacing"} & set(area.values):
            raise area.error("give either like, or region and spacing")
        path, options = area.file("like")
        return Grid.like(read_grid(path, options.get("variable", str)))


def _units(file: Section, kind: str, keys: tuple[str, ...]) -> Iterator[Section]:
    tables = file.values.get(kind, [])
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise file.error(f"put each {kind} under [[{kind}]], with double brackets")
    for number, table in enumerate(tables, 1):
        unit = file.nested(f"{kind} {table.get('name', number)!r}", table, ("name", *keys))
        if not re.fullmatch(r"\w[\w .+-]{0,59}", unit.require("name", str)):
            raise unit.error("a name has up to 60 letters, digits, spaces and _ . + -, as it names netCDF variables")
        yield unit


def _rock(unit: Section, sides: tuple[str, ...], grid: Grid, data: Measurements) -> dict[str, Any]:
    with unit.blamed():
        parts = {
            side: inverse.unknown_top(unit, side, grid, data) if unit.has_table(side) else read_depth(unit, side, grid)
            for side in sides
        }
        unknown = unit.has_table("density", "invert", "start")
        density = inverse.unknown_density(unit, grid) if unknown else read_density(unit, "density", grid)
    return {"name": unit.values["name"], **parts, "density": density}

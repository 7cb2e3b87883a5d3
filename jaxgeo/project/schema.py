"""The project file: a model, its stations and how to invert."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from jaxgeo._arrays import Host
from jaxgeo.errors import check_positive
from jaxgeo.geometry.grid import Grid
from jaxgeo.gravity.sources import ANOMALIES
from jaxgeo.inversion.regional import PolynomialRegional, Regional, SmoothRegional
from jaxgeo.inversion.unknown import UnknownTop
from jaxgeo.io import units
from jaxgeo.io.netcdf import read_grid
from jaxgeo.io.points import Measurements, read_depths, read_faults, read_stations
from jaxgeo.model.density import DepthLaw
from jaxgeo.model.layers import CROSSING, Body, Layer, Model
from jaxgeo.project.section import NUMBER, Section

_DEPTHS = ("min_depth", "max_depth", "start")
_WELLS = ("picks", "deeper_than")
_WEIGHTS = ("tension", "coupling", "smoothing")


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
    gravity = file.table("gravity", ("stations", "elevation", "anomaly", "noise", "regional", "tolerance", "method"))
    inversion = file.table("inversion", ("max_iterations", "optimizer", "learning_rate"))
    grid = _grid(area)
    layers = [_layer(layer, grid) for layer in _units(file, "layer", ("top", "density", "trust"))]
    if not layers:
        raise file.error("list the layers from the top down, each under [[layer]]")
    bodies = [_body(body, grid) for body in _units(file, "body", ("top", "base", "density"))]
    outside = area.choice("outside", ("extend", "empty"), "extend")
    model = Model(grid, layers, outside, crossing=file.choice("crossing", CROSSING), bodies=bodies)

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
        inverse = {**shared, "noise": noise, "regional": _regional(gravity), **inversion.given("max_iterations")}
    return Project(file, model, data, forward, {**inverse, "optimizer": _optimizer(inversion)})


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


def _layer(layer: Section, grid: Grid) -> Layer:
    with layer.blamed():
        given = layer.require("top", *NUMBER, str, dict)
        unknown = isinstance(given, dict) and "file" not in map(str.lower, given)
        top = _unknown(layer, grid) if unknown else _depth(layer, "top", grid)
        return Layer(layer.values["name"], top, _density(layer, grid), **layer.given("trust"))


def _body(body: Section, grid: Grid) -> Body:
    with body.blamed():
        return Body(body.values["name"], _depth(body, "top", grid), _depth(body, "base", grid), _density(body, grid))


def _map(section: Section, key: str, grid: Grid, known: dict[str, float] | None, vertical: bool = False) -> Any:
    """A number, or a grid file brought to these nodes and to the library's units."""
    if type(value := section.require(key, *NUMBER, str, dict)) in NUMBER:
        return value
    path, options = section.file(key)
    data = read_grid(path, options.get("variable", str))
    scale = units.factor(data.attrs.get("units", ""), known, str(path)) if known else 1.0
    if vertical:
        stated = {"up": "elevation", "down": "depth"}.get(str(data.attrs.get("positive")).lower())
        scale *= units.downward(stated or str(data.name), options.positive, str(path))
    return scale * grid.take(data, str(path))


def _depth(section: Section, key: str, grid: Grid) -> Host | float:
    return _map(section, key, grid, units.LENGTH, vertical=True)


def _density(layer: Section, grid: Grid) -> Any:
    value = layer.require("density", *NUMBER, str, dict)
    if not isinstance(value, dict) or "file" in map(str.lower, value):
        return _map(layer, "density", grid, units.DENSITY)
    if "invert" in value:
        raise layer.error("a density cannot be inverted for; give a number, a grid or a depth law")
    exponential = bool({"surface", "limit", "length"} & set(map(str.lower, value)))
    law = layer.table(
        "density", ("surface", "limit", "length", "scale") if exponential else ("depth", "value", "scale")
    )
    scale = _map(law, "scale", grid, None) if "scale" in law.values else 1.0
    if exponential:
        ends = (_map(law, key, grid, units.DENSITY) for key in ("surface", "limit"))
        length = _map(law, "length", grid, units.LENGTH)
        check_positive("length", float(np.min(length)))
        return DepthLaw.exponential(next(ends), next(ends), length) * scale

    def knots(key: str, known: dict[str, float]) -> list[Any]:
        entries = (law.nested(law.place, {key: entry}, (key,)) for entry in law.require(key, list))
        return [_map(entry, key, grid, known, vertical=key == "depth") for entry in entries]

    return DepthLaw(knots("depth", units.LENGTH), knots("value", units.DENSITY)) * scale


def _unknown(layer: Section, grid: Grid) -> UnknownTop:
    top = layer.table("top", ("invert", "free", "faults", *_WELLS, *_DEPTHS, *_WEIGHTS))
    if top.get("invert", bool) is not True:
        raise top.error("say invert = true, or give the top as a depth or a grid file")
    settings: dict[str, Any] = top.given(*_WEIGHTS)
    settings |= {key: _depth(top, key, grid) for key in _DEPTHS if key in top.values}
    for key in _WELLS:
        if key in top.values:
            path, options = top.file(key)
            settings[key] = read_depths(path, options.positive, options.get("column", str))
    if "free" in top.values:
        settings["free"] = np.nan_to_num(_map(top, "free", grid, None)) >= 0.5
    if "faults" in top.values:
        settings["faults"] = read_faults(top.file("faults")[0], "m")
    return UnknownTop(**settings)


def _regional(gravity: Section) -> Regional:
    if "regional" not in gravity.values:
        return None
    keys = {"polynomial": ("degree",), "smooth": ("wavelength",), "none": ()}
    table = gravity.table("regional", ("kind", "degree", "wavelength"))
    table.require("kind", str)
    kind = table.choice("kind", tuple(keys))
    options = gravity.table("regional", ("kind", *keys[kind])).given(*keys[kind])
    return (
        None if kind == "none" else PolynomialRegional(**options) if kind == "polynomial" else SmoothRegional(**options)
    )


def _optimizer(inversion: Section) -> Any:
    name = inversion.choice("optimizer", ("gauss-newton", "lbfgs", "adam"), "gauss-newton")
    if name != "adam" and "learning_rate" in inversion.values:
        raise inversion.error('learning_rate goes with optimizer = "adam"')
    if name == "gauss-newton":
        return None
    import optax  # slow to import, and seldom needed

    if name == "lbfgs":
        return optax.lbfgs()
    with inversion.blamed():
        return optax.adam(check_positive("learning_rate", inversion.require("learning_rate", *NUMBER)))

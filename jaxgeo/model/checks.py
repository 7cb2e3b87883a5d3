"""Bringing a user's model onto its grid, and refusing one that makes no sense."""

import dataclasses
import itertools
import re
from typing import Any

import numpy as np
import xarray as xr

from jaxgeo._arrays import Host
from jaxgeo.errors import InputError, check_choice, count, warn
from jaxgeo.geometry.grid import Grid, check_upright, nearest_filled
from jaxgeo.model.density import DepthLaw, as_law
from jaxgeo.model.layers import CROSSING, Body, Layer, Model

_UPWARD = {"elevation", "elev", "height", "upward", "altitude"}


def direction(name: str) -> str | None:
    """Whether values under this name are positive "up" or "down", if the name tells."""
    words = set(re.split(r"[\W_]+", name.casefold()))
    return None if ("depth" in words) == bool(words & _UPWARD) else "down" if "depth" in words else "up"


def depths(grid: Grid, values: Any, name: str, blanks: float | None = None) -> Host:
    """Depths at the nodes. An xarray grid named as an elevation is negated."""
    upward = isinstance(values, xr.DataArray) and direction(str(values.name)) == "up"
    return filled(grid, -values if upward else values, name, blanks)


def filled(grid: Grid, values: Any, name: str, blanks: float | None = None) -> Host:
    values = grid.take(values, name)
    missing = ~np.isfinite(values)
    if missing.any() and blanks is None:
        raise InputError(f"{name} is blank or not finite{where(grid, missing)}")
    return np.where(missing, 0.0 if blanks is None else blanks, values)


def where(grid: Grid, marked: Host) -> str:
    """' at 3 nodes, the first at (x, y)', or nothing for a number that stands for all nodes."""
    if marked.ndim == 0:
        return ""
    row, column = np.unravel_index(marked.argmax(), marked.shape)
    return f" at {count(int(marked.sum()), 'node')}, the first at ({grid.x[column]:.10g}, {grid.y[row]:.10g})"


def check_names(model: Model) -> None:
    check_upright(model.grid, "a model")
    if not model.layers:
        raise InputError("a model needs at least one layer")
    for name in model.names:
        if model.names.count(name) > 1:
            raise InputError(f"two layers or bodies are named {name!r}")


def checked(model: Model) -> Model:
    """The model with NumPy values on its own grid and its tops in order, or an error that says why not."""
    check_choice("outside", model.outside, ("extend", "empty"))
    if model.crossing is not None:
        check_choice("crossing", model.crossing, CROSSING)
    check_names(model)
    grid = model.grid
    layers = [
        dataclasses.replace(layer, top=depths(grid, layer.top, f"the top of {layer.name!r}")) for layer in model.layers
    ]
    if model.crossing is None:
        for upper, lower in itertools.pairwise(layers):
            _report_crossing(grid, upper, lower)
    tops = dataclasses.replace(model, layers=layers, crossing=model.crossing or "erosion").tops(np)
    for k, (layer, top, base) in enumerate(zip(model.layers, tops, [*tops[1:], np.inf], strict=True)):
        density = density_of(grid, without_blanks(grid, layer, absent=base <= top))
        layers[k] = dataclasses.replace(layer, top=top, density=density)
    bodies = tuple(_body(grid, body, tops[0]) for body in model.bodies)
    for one, other in itertools.combinations(bodies, 2):
        overlap = np.minimum(one.base, other.base) > np.maximum(one.top, other.top) + 1e-3
        if overlap.any():
            raise InputError(f"the bodies {one.name!r} and {other.name!r} overlap{where(grid, overlap)}")
    return dataclasses.replace(model, layers=tuple(layers), bodies=bodies)


def _report_crossing(grid: Grid, upper: Layer, lower: Layer) -> None:
    crossing = lower.top < upper.top - 1e-3
    if crossing.all():
        raise InputError(
            f"the top of {lower.name!r} lies above the top of {upper.name!r} everywhere; "
            "list layers from the top down, with depths positive down"
        )
    if crossing.any():
        warn(
            f"the top of {lower.name!r} rises above the top of {upper.name!r}, by up to "
            f"{(upper.top - lower.top).max():.4g} m,{where(grid, crossing)}; it was cut off there, as by erosion. "
            "Set `crossing` to choose the rule"
        )


def _body(grid: Grid, body: Body, ground: Host) -> Body:
    """Where it is absent, its top and base meet at the level of its nearest edge, so that it tapers there."""
    top, base = (
        np.broadcast_to(depths(grid, getattr(body, side), f"the {side} of {body.name!r}", np.nan), grid.shape)
        for side in ("top", "base")
    )
    if not (base > np.maximum(top, ground)).any():
        raise InputError(f"the body {body.name!r} has no thickness anywhere; its base must lie below its top")
    blank, middle = np.isnan(top + base), nearest_filled((top + base) / 2)
    tapered = Body(body.name, np.where(blank, middle, top), np.where(blank, middle, base), None)
    density = density_of(grid, without_blanks(grid, body, absent=~(base > top)))
    return Body(body.name, *tapered.extent(ground, np), density)


def without_blanks(grid: Grid, unit: Any, absent: Host | bool) -> Any:
    """A density map may be blank where its layer or body is absent. There it takes the nearest value."""

    def mended(density: Any) -> Host:
        values = grid.take(density, f"the density of {unit.name!r}")
        blank = np.isnan(values)
        return np.where(absent, nearest_filled(values), values) if blank.any() and not blank.all() else values

    if not isinstance(unit.density, DepthLaw):
        return dataclasses.replace(unit, density=mended(unit.density))
    if not np.iterable(unit.density.value):
        return unit
    return dataclasses.replace(unit, density=DepthLaw(unit.density.depth, tuple(map(mended, unit.density.value))))


def density_of(grid: Grid, unit: Layer | Body) -> Any:
    density = _density(grid, unit.density, f"the density of {unit.name!r}")
    largest = max(value.max() for value in as_law(density).value)
    if 0 < largest < 25:
        raise InputError(
            f"the density of {unit.name!r} is {largest:g}, which looks like g/cm³; "
            f"give it in kg/m³, as {1000 * largest:g}"
        )
    return density


def _density(grid: Grid, density: Any, name: str) -> Any:
    if not isinstance(density, DepthLaw):
        density = filled(grid, density, name)
        if density.min() < 0:
            raise InputError(f"{name} is negative ({density.min():g}); give the rock's own density, not a contrast")
        return density
    try:
        knots, values = tuple(density.depth), tuple(density.value)
    except TypeError:
        raise InputError(f"{name}: a law needs a list of depths and a list of values") from None
    if len(knots) != len(values) or not knots:
        raise InputError(f"{name} has {count(len(knots), 'depth')} but {count(len(values), 'value')}")
    knots = tuple(depths(grid, knot, f"a depth in {name}") for knot in knots)
    if any((deeper <= shallower).any() for shallower, deeper in itertools.pairwise(knots)):
        raise InputError(f"the depths in {name} must increase")
    return DepthLaw(knots, tuple(_density(grid, value, name) for value in values))

"""Bringing a user's model onto its grid, and refusing one that makes no sense."""

import dataclasses
import itertools
import re
from numbers import Real
from typing import Any

import jax
import numpy as np
import xarray as xr

from jaxgeo._arrays import Host
from jaxgeo.errors import InputError, check_choice, count, warn
from jaxgeo.geometry.directions import check_direction
from jaxgeo.geometry.grid import Grid, check_upright
from jaxgeo.geometry.scattered import nearest_filled
from jaxgeo.model.compaction import hung
from jaxgeo.model.density import SHALLOWEST_LAW, DepthLaw, as_law
from jaxgeo.model.layers import CROSSING, Body, Layer, Model, Slot
from jaxgeo.model.properties import Remanence, stated

_UPWARD = {"elevation", "elev", "height", "upward", "altitude"}
_TOUCHING = 1e-3  # metres by which surfaces may cross and only count as touching
_LIGHTEST_ROCK = 25.0  # kg/m³; a smaller density is in g/cm³
_SLOWEST_WAVE = 20.0  # m/s; a smaller velocity is in km/s
_LEAST_SUSCEPTIBILITY = -1e-3  # SI; beyond the most diamagnetic rock
_GREATEST_SUSCEPTIBILITY = 20.0  # SI; beyond massive magnetite


def direction(name: str) -> str | None:
    """Whether values under this name are positive "up" or "down", if the name tells."""
    words = set(re.split(r"[\W_]+", name.casefold()))
    is_depth = "depth" in words
    is_elevation = bool(words & _UPWARD)
    if is_depth == is_elevation:
        return None
    return "down" if is_depth else "up"


def depths(grid: Grid, values: Any, name: str, blanks: float | None = None) -> Host:
    """Depths at the nodes. An xarray grid named as an elevation is negated."""
    upward = isinstance(values, xr.DataArray) and direction(str(values.name)) == "up"
    return filled(grid, -values if upward else values, name, blanks)


def on_grid(model: Model) -> Model:
    """With its xarray grids as plain arrays. Only kinds and shapes are checked, so the rest may be traced."""
    check_model(model)

    def plain(leaf: Any) -> Any:
        return depths(model.grid, leaf, "a map", np.nan) if isinstance(leaf, xr.DataArray) else leaf

    model = hung(jax.tree.map(plain, model), lambda top, _: top)
    for unit in model.units:
        surfaces = {side: getattr(unit, side) for side in ("top", "base") if hasattr(unit, side)}
        for part, given in (surfaces | stated(unit)).items():
            _check_fits(model.grid, Slot(unit.name, part), given)
    return model


def check_model(model: Any) -> None:
    if not isinstance(model, Model):
        raise InputError(
            f"this is a function of a Model, not of {type(model).__name__}; put a surface into one with model.replace"
        )


def _check_fits(grid: Grid, slot: Slot, given: Any) -> None:
    if isinstance(given, DepthLaw | list | tuple):
        return
    if not isinstance(given, Real) and not hasattr(given, "shape"):
        raise InputError(f"{slot} must be a number or a grid, not {type(given).__name__}")
    shape = np.shape(given)
    lengths = zip(shape[::-1], grid.shape[::-1], strict=False)
    if len(shape) > len(grid.shape) or any(own not in (1, wanted) for own, wanted in lengths):
        raise InputError(f"{slot} has shape {shape}, but the grid has (ny, nx) = {grid.shape}")


def filled(grid: Grid, values: Any, name: str, blanks: float | None = None) -> Host:
    """Values at the nodes. Blanks are refused, unless `blanks` gives a value for them."""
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
    """Refuse a rotated grid, a model without layers, and a name that is used twice."""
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
    model = with_laws_hung(model)
    grid = model.grid
    layers = [
        dataclasses.replace(layer, top=depths(grid, layer.top, f"the top of {layer.name!r}")) for layer in model.layers
    ]
    if model.crossing is None:
        for upper, lower in itertools.pairwise(layers):
            _report_crossing(grid, upper, lower)
    tops = dataclasses.replace(model, layers=layers, crossing=model.crossing or "erosion").tops(np)
    for k, (layer, top, base) in enumerate(zip(model.layers, tops, [*tops[1:], np.inf], strict=True)):
        mended = without_blanks(grid, layer, absent=base <= top)
        layers[k] = dataclasses.replace(with_checked_properties(grid, mended), top=top)
    bodies = tuple(_body(grid, body, tops[0]) for body in model.bodies)
    for one, other in itertools.combinations(bodies, 2):
        overlap = np.minimum(one.base, other.base) > np.maximum(one.top, other.top) + _TOUCHING
        if overlap.any():
            raise InputError(f"the bodies {one.name!r} and {other.name!r} overlap{where(grid, overlap)}")
    return dataclasses.replace(model, layers=tuple(layers), bodies=bodies)


def with_laws_hung(model: Model) -> Model:
    """With depths below sea level in the laws that count from the ground. The model may have unknowns."""
    return hung(model, lambda top, name: depths(model.grid, top, name))


def _report_crossing(grid: Grid, upper: Layer, lower: Layer) -> None:
    crossing = lower.top < upper.top - _TOUCHING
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
    blank = np.isnan(top + base)
    middle = nearest_filled((top + base) / 2)
    tapered = Body(body.name, np.where(blank, middle, top), np.where(blank, middle, base))
    tapered_top, tapered_base = tapered.extent(ground, np)
    mended = without_blanks(grid, body, absent=~(base > top))
    return dataclasses.replace(with_checked_properties(grid, mended), top=tapered_top, base=tapered_base)


def without_blanks(grid: Grid, unit: Any, absent: Host | bool) -> Any:
    """A map of a property may be blank where its layer or body is absent. There it takes the nearest value."""

    def mended(given: Any, part: str) -> Any:
        if isinstance(given, DepthLaw):
            if not np.iterable(given.value):
                return given
            return DepthLaw(given.depth, tuple(mended(value, part) for value in given.value))
        values = grid.take(given, str(Slot(unit.name, part)))
        blank = np.isnan(values)
        return np.where(absent, nearest_filled(values), values) if blank.any() and not blank.all() else values

    changes = {part: mended(given, part) for part, given in stated(unit).items()}
    if isinstance(unit.remanence, Remanence):
        intensity = mended(unit.remanence.intensity, "remanence")
        changes["remanence"] = dataclasses.replace(unit.remanence, intensity=intensity)
    return dataclasses.replace(unit, **changes)


def with_checked_properties(grid: Grid, unit: Any) -> Any:
    """The layer or body with its properties on the grid, or an error that says why not."""
    changes = {part: checked_property(grid, Slot(unit.name, part), given) for part, given in stated(unit).items()}
    if unit.remanence is not None:
        changes["remanence"] = _remanence(grid, unit.remanence, str(Slot(unit.name, "remanence")))
    return dataclasses.replace(unit, **changes)


def checked_property(grid: Grid, slot: Slot, given: Any) -> Any:
    """A number, a map or a law on the grid. Values that suggest a wrong unit are refused."""
    found = _law(grid, given, str(slot)) if isinstance(given, DepthLaw) else filled(grid, given, str(slot))
    least = min(value.min() for value in as_law(found).value)
    most = max(value.max() for value in as_law(found).value)
    if slot.part == "density" and least < 0:
        raise InputError(f"{slot} is negative ({least:g}); give the rock's own density, not a contrast")
    light = [value.max() for value in as_law(found).value if 0 < value.max() < _LIGHTEST_ROCK]
    if slot.part == "density" and light:
        raise InputError(
            f"{slot} is {light[-1]:.4g}, which looks like g/cm³; give it in kg/m³, as {1000 * light[-1]:.4g}"
        )
    if slot.part == "velocity" and least < _SLOWEST_WAVE:
        hint = ", which looks like km/s" if least > 0 else ""
        raise InputError(f"{slot} is {least:g}{hint}; give it in m/s")
    if slot.part == "susceptibility" and least < _LEAST_SUSCEPTIBILITY:
        raise InputError(f"{slot} is {least:g}; give the rock's own in SI, and reversed magnetization as a remanence")
    if slot.part == "susceptibility" and most > _GREATEST_SUSCEPTIBILITY:
        raise InputError(f"{slot} is {most:g}, more than any rock has; give it in SI, such as 0.02")
    return found


def _remanence(grid: Grid, given: Any, name: str) -> Remanence:
    if not isinstance(given, Remanence):
        raise InputError(f"{name} must be a Remanence, not {given!r}")
    check_direction(given.inclination, given.declination, name)
    return dataclasses.replace(given, intensity=filled(grid, given.intensity, name))


def _law(grid: Grid, law: DepthLaw, name: str) -> DepthLaw:
    try:
        knots = tuple(law.depth)
        values = tuple(law.value)
    except TypeError:
        raise InputError(f"{name}: a law needs a list of depths and a list of values") from None
    if len(knots) != len(values) or not knots:
        raise InputError(f"{name} has {count(len(knots), 'depth')} but {count(len(values), 'value')}")
    knots = tuple(depths(grid, knot, f"a depth in {name}") for knot in knots)
    if any((deeper <= shallower).any() for shallower, deeper in itertools.pairwise(knots)):
        raise InputError(f"the depths in {name} must increase")
    if len(knots) > 1 and np.abs([knots[0].min(), knots[-1].max()]).max() < min(SHALLOWEST_LAW, grid.dx, grid.dy):
        raise InputError(f"the depths in {name} end at {knots[-1].max():g}, which looks like km; give them in metres")
    return DepthLaw(knots, tuple(filled(grid, value, name) for value in values))

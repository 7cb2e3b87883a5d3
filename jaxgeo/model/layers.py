"""A stack of layers on a grid."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from jaxgeo._arrays import Host, pytree, static
from jaxgeo.errors import InputError, check_choice, count, warn
from jaxgeo.geometry.grid import Grid
from jaxgeo.model.density import DepthLaw, as_law

UPWARD_NAMES = ("elevation", "height", "upward")


@pytree
class Layer:
    """Rock from `top` down to the next layer's top.

    `top` is a depth in metres, positive down: a number or a map. `density` is the rock's own, in kg/m³: a
    number, a map or a `DepthLaw`.
    """

    name: str = static()
    top: Any
    density: Any


@pytree
class Model:
    """Layers from the top down. The last is the background half-space.

    Beyond the grid the layers continue as they are at its border, unless `outside` is "empty".
    """

    grid: Grid = static()
    layers: Sequence[Layer]
    outside: str = static(default="extend")

    def index(self, name: str) -> int:
        names = [layer.name for layer in self.layers]
        if name not in names:
            raise InputError(f"the model has no layer {name!r}; its layers are {', '.join(map(repr, names))}")
        return names.index(name)

    def __getitem__(self, name: str) -> Layer:
        return self.layers[self.index(name)]

    def replace(self, name: str, **changes: Any) -> "Model":
        """A copy in which the layer of this name has another `top` or `density`."""
        layers = list(self.layers)
        layers[self.index(name)] = dataclasses.replace(self[name], **changes)
        return dataclasses.replace(self, layers=tuple(layers))


def mean_density(model: Model, index: int) -> Host:
    """A checked layer's density averaged down each column; at its top where it has no thickness or no base."""
    law, top = as_law(model.layers[index].density), model.layers[index].top
    base = model.layers[min(index + 1, len(model.layers) - 1)].top
    thickness, mean = np.maximum(base - top, 1e-3), law.value[0]
    for (upper, lower), (first, last) in zip(itertools.pairwise(law.depth), itertools.pairwise(law.value), strict=True):
        start, end = np.clip(top, upper, lower), np.clip(top + thickness, upper, lower)
        within = (end - start) * ((start + end) / 2 - upper) / (lower - upper)
        mean = mean + (last - first) * (within + np.clip(top + thickness - lower, 0, thickness)) / thickness
    return mean


def depths(grid: Grid, values: Any, name: str, blanks: float | None = None) -> Host:
    """Depths at the nodes. An xarray grid named as an elevation is negated."""
    upward = isinstance(values, xr.DataArray) and str(values.name).lower() in UPWARD_NAMES
    return _filled(grid, -values if upward else values, name, blanks)


def _filled(grid: Grid, values: Any, name: str, blanks: float | None = None) -> Host:
    values = grid.take(values, name)
    missing = ~np.isfinite(values)
    if missing.any() and blanks is None:
        raise InputError(f"{name} is blank or not finite{where(grid, missing)}")
    return np.where(missing, blanks or 0.0, values)


def where(grid: Grid, marked: Host) -> str:
    """' at 3 nodes, the first at (x, y)', or nothing for a number that stands for all nodes."""
    if marked.ndim == 0:
        return ""
    row, column = np.unravel_index(marked.argmax(), marked.shape)
    return f" at {count(int(marked.sum()), 'node')}, the first at ({grid.x[column]:.10g}, {grid.y[row]:.10g})"


def checked(model: Model) -> Model:
    """The model with NumPy values on its own grid and its tops in order, or an error that says why not."""
    check_choice("outside", model.outside, ("extend", "empty"))
    names = [layer.name for layer in model.layers]
    if not names:
        raise InputError("a model needs at least one layer")
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"two layers are named {name!r}")
    layers: list[Layer] = []
    for layer in model.layers:
        top = depths(model.grid, layer.top, f"the top of {layer.name!r}")
        top = _below(model.grid, layers[-1], layer.name, top) if layers else top
        layers.append(Layer(layer.name, top, _density(model.grid, layer.density, f"the density of {layer.name!r}")))
    _check_units(layers)
    return dataclasses.replace(model, layers=tuple(layers))


def _below(grid: Grid, upper: Layer, name: str, top: Host) -> Host:
    crossing = top < upper.top - 1e-3
    if crossing.all():
        raise InputError(
            f"the top of {name!r} lies above the top of {upper.name!r} everywhere; "
            "list layers from the top down, with depths positive down"
        )
    if crossing.any():
        warn(
            f"the top of {name!r} rises above the top of {upper.name!r}, by up to {(upper.top - top).max():.4g} m,"
            f"{where(grid, crossing)}; it was lowered to it"
        )
    return np.maximum(top, upper.top) if (top < upper.top).any() else top


def _density(grid: Grid, density: Any, name: str) -> Any:
    if not isinstance(density, DepthLaw):
        density = _filled(grid, density, name)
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


def _check_units(layers: list[Layer]) -> None:
    for layer in layers:
        for value in as_law(layer.density).value:
            if 0 < value.max() < 25:
                raise InputError(
                    f"the density of {layer.name!r} is {value.max():g}, which looks like g/cm³; "
                    f"give it in kg/m³, as {1000 * value.max():g}"
                )

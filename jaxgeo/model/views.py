"""Looking at a model: maps, volumes, slices, sections and single points. Surfaces are bilinear between nodes."""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import shapely
import xarray as xr
from numpy.typing import ArrayLike

from jaxgeo._arrays import Host
from jaxgeo._programs import is_traced
from jaxgeo.errors import InputError, check_positive
from jaxgeo.geometry.faults import cut
from jaxgeo.geometry.grid import MAX_NODES, Grid
from jaxgeo.geometry.polygons import area, vertices
from jaxgeo.geometry.sampling import sampling
from jaxgeo.model.checks import checked, on_grid
from jaxgeo.model.density import density_at
from jaxgeo.model.layers import Model

_LEVELS = 200  # depths at which a section gives the rock, by default
_ROUNDING = 1e-9  # metres; less is no thickness
_FLOOR = 0.1  # of the depths that the surfaces span: how far below the deepest a section goes on
_LEAST_FLOOR = 1.0  # metres more, for a model that spans none
_AIR = -1  # in place of a rock's index


def spans(model: Model, shape: tuple[int, ...], above: Any = math.inf, xp: Any = np) -> tuple[Host, Host, Host]:
    """`[units, *shape]`: the top, base and thickness of each layer and body. Bodies displace the layers."""
    layers = len(model.layers)
    bases = [*(layer.top for layer in model.layers[1:]), math.inf, *(body.base for body in model.bodies)]
    top = xp.minimum(xp.stack([xp.broadcast_to(unit.top, shape) for unit in model.units]), above)
    base = xp.minimum(xp.stack([xp.broadcast_to(depth, shape) for depth in bases]), above)
    of_layers, of_bodies = xp.split(base - top, [layers])
    for upper, lower in zip(top[layers:], base[layers:], strict=True):
        displaced = xp.clip(base[:layers], upper, lower) - xp.clip(top[:layers], upper, lower)
        of_layers = of_layers - displaced
    thickness = xp.concatenate([of_layers, of_bodies])
    return top, base, xp.where(thickness > _ROUNDING, thickness, 0)


def maps(model: Model) -> xr.Dataset:
    """The top, the base and the thickness of every layer and body.

    Parameters
    ----------
    model : Model

    Returns
    -------
    xarray.Dataset
        `top`, `base` and `thickness` in metres, over (unit, y, x). All three are blank where the unit pinches out. A
        layer's top or base is also blank where a body has taken its place. The last layer has no base or thickness.

    Examples
    --------
    >>> grid = jg.Grid((0, 4000, 0, 4000), 500)
    >>> model = jg.Model(grid, [jg.Layer("fill", 0, 2300), jg.Layer("rock", 1000, 2700)])
    >>> float(jg.maps(model).thickness.sel(unit="fill").max())
    1000.0
    """
    model = checked(model)
    top, base, thickness = spans(model, model.grid.shape)
    layers = len(model.layers)
    for body in model.bodies:
        for side in (top[:layers], base[:layers]):
            side[(side > body.top) & (side < body.base)] = np.nan
    variables = {
        name: (("unit", "y", "x"), np.where((thickness > 0) & np.isfinite(values), values, np.nan), {"units": "m"})
        for name, values in (("top", top), ("base", base), ("thickness", thickness))
    }
    return xr.Dataset(variables, {"unit": model.names, "y": model.grid.y, "x": model.grid.x})


def volume(model: Model, name: str, *, above: float | None = None, within: ArrayLike | None = None) -> Any:
    """The volume of a layer or a body over the grid. It also works under `jit`, `vmap` and `grad`.

    Parameters
    ----------
    model : Model
    name : str
    above : float, optional
        Count only what lies above this depth, in metres. The last layer needs it.
    within : array_like or Shapely geometry, optional
        Count only what lies within this polygon, an (n, 2) array of x and y.

    Returns
    -------
    float
        In m³. If JAX is tracing the model, it is a JAX array, and the model is not checked.

    Examples
    --------
    >>> grid = jg.Grid((0, 4000, 0, 4000), 500)
    >>> model = jg.Model(grid, [jg.Layer("fill", 0, 2300), jg.Layer("rock", 1000, 2700)])
    >>> jg.volume(model, "fill") / 1e9
    16.0
    """
    xp = jnp if is_traced(model) else np
    model = _in_order(on_grid(model)) if xp is jnp else checked(model)
    if above is None and name == model.layers[-1].name:
        raise InputError(f"{name!r} has no base; give a depth as `above`")
    _, _, thickness = spans(model, model.grid.shape, math.inf if above is None else above, xp)
    total = xp.sum(thickness[model.index(name)] * areas(model.grid, within))
    return total if xp is jnp else float(total)


def _in_order(model: Model) -> Model:
    """A traced model after its crossing rule, with its bodies cut off at the ground."""
    tops = model.tops()
    layers = [dataclasses.replace(layer, top=top) for layer, top in zip(model.layers, tops, strict=True)]
    bodies = []
    for body in model.bodies:
        top, base = body.extent(tops[0])
        bodies.append(dataclasses.replace(body, top=top, base=base))
    return dataclasses.replace(model, layers=layers, bodies=bodies)


def areas(grid: Grid, polygon: Any) -> Host:
    """How much of the region, or of the polygon, lies nearest to each node."""
    x, y = (np.r_[axis[0], (axis[1:] + axis[:-1]) / 2, axis[-1]] for axis in (grid.x, grid.y))
    whole = np.outer(np.diff(y), np.diff(x))
    if polygon is None:
        return whole
    polygon = area(polygon, "within")
    cells = shapely.box(x[:-1], y[:-1, None], x[1:], y[1:, None])
    outline = shapely.boundary(shapely.buffer(polygon, 0))
    shapely.prepare(outline)
    areas = whole * shapely.contains_xy(polygon, grid.x, grid.y[:, None])
    crossed = shapely.intersects(outline, cells)
    areas[crossed] = shapely.area(shapely.intersection(cells[crossed], polygon))
    if not areas.any():
        raise InputError(f"the polygon covers none of the grid ({grid})")
    return areas


def probe(model: Model, x: ArrayLike, y: ArrayLike, depth: ArrayLike) -> tuple[Host, Host]:
    """The rock at some points. One on a contact belongs to the rock below.

    Parameters
    ----------
    model : Model
    x, y, depth : array_like
        In metres. They broadcast against each other.

    Returns
    -------
    names : ndarray
        Of the layer or body at each point, or "" where there is none.
    densities : ndarray
        In kg/m³, or NaN.

    Examples
    --------
    >>> grid = jg.Grid((0, 4000, 0, 4000), 500)
    >>> model = jg.Model(grid, [jg.Layer("fill", 0, 2300), jg.Layer("rock", 1000, 2700)])
    >>> jg.probe(model, 2000, 2000, [500, 1500])[0].tolist()
    ['fill', 'rock']
    """
    model = checked(model)
    x, y = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
    unit, density = _rock(model, x, y, np.asarray(depth, float))
    return np.array([*model.names, ""])[unit], density


def horizontal_slice(model: Model, depth: float) -> xr.Dataset:
    """The rocks at one depth.

    Parameters
    ----------
    model : Model
    depth : float
        In metres.

    Returns
    -------
    xarray.Dataset
        `rock` and `density` over (y, x). `rock` indexes `model.names`, and is −1 in the air.

    Examples
    --------
    >>> grid = jg.Grid((0, 4000, 0, 4000), 500)
    >>> model = jg.Model(grid, [jg.Layer("fill", 0, 2300), jg.Layer("rock", 1000, 2700)])
    >>> float(jg.horizontal_slice(model, 1500).density.mean())
    2700.0
    """
    model = checked(model)
    rock, density = _rock(model, *np.meshgrid(model.grid.x, model.grid.y), np.asarray(float(depth)))
    return xr.Dataset({"rock": model.grid.label(rock), "density": model.grid.label(density, units="kg m-3")})


def section(model: Model, line: ArrayLike, *, step: float | None = None, depths: ArrayLike | None = None) -> xr.Dataset:
    """A vertical section along a polyline.

    Parameters
    ----------
    model : Model
    line : array_like
        The (n, 2) corners, in metres.
    step : float, optional
        The greatest distance between samples in metres, a cell by default. Every bend is sampled too.
    depths : array_like, optional
        Those at which to give the rock, in metres. By default there are 200, down to below the deepest surface.

    Returns
    -------
    xarray.Dataset
        `top`, `base` and `thickness` over (unit, distance), with the layers whole behind the bodies, and `rock` and
        `density` over (depth, distance), as in `horizontal_slice`.

    Examples
    --------
    >>> grid = jg.Grid((0, 4000, 0, 4000), 500)
    >>> model = jg.Model(grid, [jg.Layer("fill", 0, 2300), jg.Layer("rock", 1000, 2700)])
    >>> jg.section(model, [(0, 2000), (4000, 2000)]).top.shape
    (2, 9)
    """
    model = checked(model)
    corners = vertices(line, "line", 2)
    step = min(model.grid.dx, model.grid.dy) if step is None else check_positive("step", step)
    bends = np.r_[0, np.cumsum(np.hypot(*np.diff(corners, axis=0).T))]
    if not 0 < bends[-1] / step <= MAX_NODES / _LEVELS:
        raise InputError(f"a line {bends[-1]:g} m long cannot be sampled every {step:g} m")
    legs = [
        np.linspace(bends[k], bends[k + 1], math.ceil(length / step) + 1) for k, length in enumerate(np.diff(bends))
    ]
    distance = np.unique(np.concatenate(legs))
    x, y = (np.interp(distance, bends, axis) for axis in corners.T)
    if not model.grid.contains(x, y).any():
        raise InputError(f"the line misses the grid ({model.grid})")

    top, base, thickness = spans(_columns(model, x, y), x.shape)
    deepest = max(top.max(), base[np.isfinite(base)].max(initial=-np.inf))
    if depths is None:
        floor = deepest + _FLOOR * (deepest - top.min()) + _LEAST_FLOOR
        depths = np.linspace(top.min(), floor, _LEVELS)
    levels = np.ravel(depths).astype(float)
    rock, density = _rock(model, x, y, levels[:, None])
    lines = {"top": top, "base": base, "thickness": thickness}
    variables = {
        name: (("unit", "distance"), np.where(np.isfinite(values), values, np.nan)) for name, values in lines.items()
    }
    variables |= {"rock": (("depth", "distance"), rock), "density": (("depth", "distance"), density)}
    places = {"x": ("distance", x), "y": ("distance", y)}
    return xr.Dataset(variables, {"unit": model.names, "distance": distance, "depth": levels, **places})


def _columns(model: Model, x: Host, y: Host) -> Model:
    """A checked model with every map read at these places."""
    if not np.isfinite(x + y).all():
        raise InputError("x and y must be finite")
    nodes, shares = sampling(cut(model.grid, None), x.ravel(), y.ravel())

    def read(values: Host) -> Host:  # by differences, so that a level surface keeps its depth to the last bit
        corners = np.broadcast_to(values, model.grid.shape).ravel()[nodes]
        return (corners[:, 0] + np.sum((corners - corners[:, :1]) * shares, axis=1)).reshape(x.shape)

    return jax.tree.map(read, model)


def _rock(model: Model, x: Host, y: Host, depth: Host) -> tuple[Host, Host]:
    """The index and the density of the rock at each point. Bodies come last, and so take the layers' place."""
    columns = _columns(model, x, y)
    shape = np.broadcast_shapes(x.shape, depth.shape)
    present = model.grid.contains(x, y) | (model.outside == "extend")
    rock = np.full(shape, _AIR)
    density = np.full(shape, np.nan)
    for index, (unit, top, base, _) in enumerate(zip(columns.units, *spans(columns, x.shape), strict=True)):
        inside = present & (depth >= top) & (depth < base)
        rock = np.where(inside, index, rock)
        density = np.where(inside, density_at(unit.density, depth), density)
    return rock, density

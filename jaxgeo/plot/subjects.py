"""From whatever a user hands to a plot, to the surface or the model that is to be drawn."""

from typing import Any

import numpy as np
import xarray as xr

from jaxgeo._display import Displayed
from jaxgeo.errors import InputError
from jaxgeo.geometry.faults import Faults
from jaxgeo.geometry.grid import Grid
from jaxgeo.geometry.points import Picks
from jaxgeo.geometry.triangles import Mesh
from jaxgeo.gridding.result import Interpolation
from jaxgeo.inversion.result import Inversion
from jaxgeo.inversion.unknowns.kinds import unknowns
from jaxgeo.io import names
from jaxgeo.mesh.result import Horizon
from jaxgeo.model.checks import checked
from jaxgeo.model.dataset import as_dataset, from_dataset
from jaxgeo.model.layers import Body, Layer, Model


def is_inversion(subject: Any) -> bool:
    """Whether it is the result of one, fresh or read from its folder."""
    return isinstance(subject, Displayed) and hasattr(subject, "model")


def surface_of(subject: Any, name: str | None, grid: Grid | None) -> xr.DataArray | Mesh:
    """One map over x and y, or a mesh. An array without a `grid` is over its columns and rows."""
    if isinstance(subject, Horizon):
        return subject.mesh
    if isinstance(subject, Mesh):
        return subject
    if name is None and hasattr(subject, "_main_map"):
        return surface_of(subject._main_map, None, grid)
    if isinstance(subject, Model):
        subject = as_dataset(checked(subject))
    elif is_inversion(subject):
        subject = subject.to_xarray()
    if isinstance(subject, xr.Dataset):
        subject = _one_map(subject, name)
    elif name is not None:
        raise InputError(f"name is for a model or an inversion; a {type(subject).__name__} has only one map")
    if isinstance(subject, Layer | Body):
        surface = surface_of(subject.top, None, grid)
        assert isinstance(surface, xr.DataArray)
        is_named = isinstance(subject.top, xr.DataArray) and subject.top.name
        return surface if is_named else surface.rename(f"{subject.name}_top").assign_attrs(units="m", positive="down")
    return _over_x_and_y(subject) if isinstance(subject, xr.DataArray) else _labelled(subject, grid)


def _one_map(maps: xr.Dataset, name: str | None) -> xr.DataArray:
    """By its own name or its layer's. The default is the deepest top that has relief, or else the first map."""
    flat = [str(key) for key, values in maps.items() if values.ndim == 2]
    if name is None:
        tops = [key for key in reversed(flat) if key.endswith("_top") and maps[key].std() > 0]
        candidates = tops or flat
    else:
        candidates = [key for key in (name, f"{name}_top") if key in flat]
    if not candidates:
        raise InputError(f"there is no map named {name!r}, only {', '.join(flat)}" if flat else "there is no map")
    return maps[candidates[0]]


def _over_x_and_y(data: xr.DataArray) -> xr.DataArray:
    """Its dimensions may also be named as longitude and latitude, or as easting and northing."""
    data = data.squeeze(drop=False)
    axes = {
        dimension: axis
        for dimension in data.dims
        for axis, meaning in (("x", names.X), ("y", names.Y))
        if meaning.fits(names.words_of(str(dimension)))
    }
    if data.ndim != 2 or sorted(axes.values()) != ["x", "y"]:
        raise InputError(f"a map has the two dimensions x and y, and this has {data.dims}; choose one with .isel")
    return data.rename({dimension: axis for dimension, axis in axes.items() if dimension != axis})


def _labelled(values: Any, grid: Grid | None) -> xr.DataArray:
    try:
        values = np.asarray(values, float)
    except (TypeError, ValueError):
        raise InputError(f"a {type(values).__name__} is no surface; give a result, a model or a grid") from None
    if grid is not None:
        return grid.label(grid.take(values, "the surface"))
    if values.ndim != 2 or min(values.shape) < 2:
        raise InputError(f"an array of shape {values.shape} is no map; a single depth needs grid=")
    return Grid.at((0, 0), (1, 1), values.shape).label(values, map_units="nodes")


def is_placed(surface: xr.DataArray | Mesh) -> bool:
    return isinstance(surface, Mesh) or surface.attrs.get("map_units") != "nodes"


def check_placed(surface: xr.DataArray | Mesh, is_needed: Any = True) -> None:
    if is_needed and not is_placed(surface):
        raise InputError("a bare array has no place on the map; give grid=model.grid, or pass the model itself")


def evidence_of(subject: Any, surface: xr.DataArray | Mesh) -> tuple[Faults | None, Picks | None]:
    """The faults and the picks that a result knows for this surface."""
    if isinstance(subject, Interpolation):
        return subject._faults, None
    if isinstance(subject, Inversion):
        for slot, unknown in unknowns(subject.record.model).items():
            if slot.part != "density" and surface.name == f"{slot.name}_{slot.part}":
                return unknown.faults, unknown.picks
    return None, None


def model_of(subject: Any) -> Model | None:
    """The model that a result, or the dataset of one, holds."""
    if isinstance(subject, xr.Dataset) and "layers" in subject.attrs:
        return from_dataset(subject)
    model = getattr(subject, "model", subject)
    return model if isinstance(model, Model) else None

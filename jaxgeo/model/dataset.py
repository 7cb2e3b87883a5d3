"""A whole model as an xarray dataset, and back."""

import json
from typing import Any

import numpy as np
import xarray as xr

from jaxgeo.geometry.grid import Grid
from jaxgeo.model.density import DepthLaw, mean_density
from jaxgeo.model.layers import Body, Layer, Model
from jaxgeo.model.views import maps

MODEL_FORMAT = 1


def as_dataset(model: Model) -> xr.Dataset:
    """A depth law is stored whole, beside its mean."""
    grid, variables, thickness = model.grid, {}, maps(model).thickness
    for index, unit in enumerate(model.units):
        base = unit.base if isinstance(unit, Body) else model.layers[min(index + 1, len(model.layers) - 1)].top
        variables[f"{unit.name}_top"] = grid.label(unit.top, units="m", positive="down")
        variables[f"{unit.name}_density"] = grid.label(mean_density(unit.density, unit.top, base), units="kg m-3")
        if isinstance(unit, Body):
            for side, depth in (("top", unit.top), ("base", base)):
                present = np.where(base > unit.top, depth, np.nan)
                variables[f"{unit.name}_{side}"] = grid.label(present, units="m", positive="down")
        if unit is not model.layers[-1]:
            variables[f"{unit.name}_thickness"] = grid.label(thickness[index].values, units="m")
        if isinstance(unit.density, DepthLaw):
            for part, knots, units in (("depth", unit.density.depth, "m"), ("value", unit.density.value, "kg m-3")):
                stacked = np.stack(np.broadcast_arrays(*knots))
                dimensions = (f"{unit.name}_knot", "y", "x")[: stacked.ndim]
                variables[f"{unit.name}_law_{part}"] = xr.DataArray(stacked, dims=dimensions, attrs={"units": units})
    layers, bodies = (
        json.dumps([one.name for one in part], ensure_ascii=False) for part in (model.layers, model.bodies)
    )
    header = {"jaxgeo_model_format": MODEL_FORMAT, "layers": layers, "bodies": bodies, "outside": model.outside}
    return xr.Dataset(variables, attrs=header)


def from_dataset(file: xr.Dataset) -> Model:
    def values(name: str) -> Any:
        found = file[name].values
        return float(found.flat[0]) if (found == found.flat[0]).all() else found

    def density(name: str) -> Any:
        if f"{name}_law_depth" not in file:
            return values(f"{name}_density")
        return DepthLaw(*(tuple(file[f"{name}_law_{part}"].values) for part in ("depth", "value")))

    layers = [Layer(name, values(f"{name}_top"), density(name)) for name in json.loads(file.layers)]
    bodies = [
        Body(name, values(f"{name}_top"), values(f"{name}_base"), density(name)) for name in json.loads(file.bodies)
    ]
    return Model(Grid.like(file), layers, file.outside, bodies=bodies)

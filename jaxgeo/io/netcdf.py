"""Grids and models as CF netCDF."""

import json
import re
from pathlib import Path

import numpy as np
import xarray as xr

from jaxgeo._version import __version__
from jaxgeo.errors import InputError
from jaxgeo.geometry.grid import MAX_NODES, Grid
from jaxgeo.io import units
from jaxgeo.io.files import existing
from jaxgeo.io.tables import X, Y
from jaxgeo.model.density import DepthLaw, mean_density
from jaxgeo.model.layers import Body, Model
from jaxgeo.model.views import maps

MODEL_FORMAT = 1


def read_grid(path: Path, variable: str | None = None) -> xr.DataArray:
    """A variable, by default the first 2-D one, as `[y, x]` over ascending coordinates in metres."""
    try:
        with xr.open_dataset(
            existing(path), engine="netcdf4", decode_times=False, create_default_indexes=False
        ) as file:
            names = [str(name) for name in file if sum(size > 1 for size in file[name].shape) == 2]
            if not names or variable not in (None, *names):
                wanted = (
                    f"no grid named {variable!r}; it has {', '.join(map(repr, names))}" if names else "no 2-D variable"
                )
                raise InputError(f"{path} holds {wanted}")
            data = file[variable or names[0]]
            if data.size > MAX_NODES:
                raise InputError(f"{path} has {data.size:,} nodes, and the limit is {MAX_NODES:,}")
            data = data.squeeze(drop=True).load()
    except (OSError, RuntimeError) as error:
        raise InputError(f"{path} cannot be read as netCDF: {getattr(error, 'strerror', error)}") from None

    axes = {}
    for axis, aliases in (("y", Y), ("x", X)):
        found = next((name for name in data.dims if units.key(str(name)) in aliases and name in data.coords), None)
        if found is None:
            raise InputError(f"{path}: {data.name} has no {axis} coordinate; its dimensions are {data.dims}")
        axes[found] = data[found].values * units.factor(
            data[found].attrs.get("units", ""), units.LENGTH, f"{path}: {found}"
        )
    coordinates = dict(zip("yx", axes.values(), strict=True))
    data = xr.DataArray(data.transpose(*axes).values.astype(float), coordinates, ("y", "x"), data.name, data.attrs)
    try:
        Grid.like(data)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return data.sortby(["y", "x"])


def write_grid(path: Path, data: xr.DataArray, map_unit: str = "", **attributes: str | float) -> None:
    """The variable takes the grid's name, as far as netCDF allows; `long_name` keeps it whole."""
    name = re.sub(r"[^\w.+-]+", "_", str(data.name)).lstrip("_.+-")[:60]
    name = name if name not in ("", "x", "y") else "z"
    _write(path, xr.Dataset({name: data.assign_attrs(long_name=str(data.name))}, attrs=attributes), map_unit)


def write_model(path: Path, model: Model, **attributes: str | float) -> None:
    """Each layer's and body's top, thickness and density. A depth law is stored whole, beside its mean."""
    grid, variables, thickness = model.grid, {}, maps(model).thickness
    for index, layer in enumerate(model.units):
        base = layer.base if isinstance(layer, Body) else model.layers[min(index + 1, len(model.layers) - 1)].top
        variables[f"{layer.name}_top"] = grid.label(layer.top, units="m", positive="down")
        variables[f"{layer.name}_density"] = grid.label(mean_density(layer.density, layer.top, base), units="kg m-3")
        if isinstance(layer, Body):
            for side, depth in (("top", layer.top), ("base", base)):
                present = np.where(base > layer.top, depth, np.nan)
                variables[f"{layer.name}_{side}"] = grid.label(present, units="m", positive="down")
        if layer is not model.layers[-1]:
            variables[f"{layer.name}_thickness"] = grid.label(thickness[index].values, units="m")
        if isinstance(layer.density, DepthLaw):
            for part, knots, unit in (("depth", layer.density.depth, "m"), ("value", layer.density.value, "kg m-3")):
                stacked = np.stack(np.broadcast_arrays(*knots))
                dimensions = (f"{layer.name}_knot", "y", "x")[: stacked.ndim]
                variables[f"{layer.name}_law_{part}"] = xr.DataArray(stacked, dims=dimensions, attrs={"units": unit})
    layers, bodies = (
        json.dumps([unit.name for unit in part], ensure_ascii=False) for part in (model.layers, model.bodies)
    )
    header = {"jaxgeo_model_format": MODEL_FORMAT, "layers": layers, "bodies": bodies, "outside": model.outside}
    header |= attributes
    _write(path, xr.Dataset(variables, attrs=header), "m")


def _write(path: Path, data: xr.Dataset, map_unit: str) -> None:
    data = data.copy().assign_attrs(Conventions="CF-1.8", source=f"jaxgeo {__version__}")
    for axis in "xy":
        data[axis].attrs = {"long_name": axis, "axis": axis.upper()} | ({"units": map_unit} if map_unit else {})
    for name in data.variables:
        data[name].attrs["actual_range"] = [float(data[name].min()), float(data[name].max())]
    try:
        data.to_netcdf(path, engine="netcdf4", encoding={axis: {"_FillValue": None} for axis in "xy"})
    except RuntimeError as error:  # how the netCDF library reports a full disk
        raise OSError(f"could not write netCDF in {path.parent}: {error}") from None

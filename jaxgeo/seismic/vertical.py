"""Conversion between depth and time along vertical rays."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from jaxgeo._arrays import Host
from jaxgeo.errors import InputError, check_positive, count, warn
from jaxgeo.model.checks import checked
from jaxgeo.model.layers import Model
from jaxgeo.model.views import spans


def speeds(names: Sequence[str], velocities: Mapping[str, float]) -> Host:
    for name in names:
        if name not in velocities:
            raise InputError(f"velocities has none for {name!r}")
        if check_positive(f"the velocity of {name!r}", velocities[name]) < 20:
            raise InputError(f"the velocity of {name!r} is {velocities[name]:g}, which looks like km/s; give it in m/s")
    return np.array([velocities[name] for name in names], float)


def vertical_times(model: Model, velocities: Mapping[str, float]) -> xr.DataArray:
    """The time from the ground to the top of each layer and body, over (unit, y, x).

    `velocities` has one for each name. The last layer needs one only if the model has bodies.
    """
    model = checked(model)
    slowness = 2 / speeds(model.names if model.bodies else model.names[:-1], velocities)
    times = [
        np.tensordot(slowness, spans(model, model.grid.shape, unit.top)[2][: slowness.size], 1) for unit in model.units
    ]
    coordinates = {"unit": model.names, "y": model.grid.y, "x": model.grid.x}
    return xr.DataArray(np.array(times), coordinates, ("unit", "y", "x"), "time", {"units": "s"})


def depths_from_times(times: Sequence[Any], velocities: Sequence[Any], ground: Any = 0.0) -> list[Any]:
    """The depth of each reflector, from the top down, given its time and the velocity of the layer above it.

    Each time and velocity is a number, an array or an xarray grid.
    """
    if len(times) != len(velocities):
        raise InputError(f"there are {count(len(times), 'time')} but velocities for {len(velocities)}")
    depths, depth, before = [], ground, 0.0
    for number, (time, velocity) in enumerate(zip(times, velocities, strict=True)):
        _check_seconds(time)
        if np.nanmin(velocity) < 20:
            raise InputError(f"velocities[{number}] falls to {np.nanmin(velocity):g}; give velocities in m/s")
        if np.any(time < before - 1e-9):
            raise InputError(f"times[{number}] is earlier than the reflector above it")
        depth, before = depth + velocity * (time - before) / 2, time
        if not np.size(depth):
            raise InputError(
                f"times[{number}], its velocity and the surface above share no nodes; use one grid for all"
            )
        depths.append(depth.rename("depth") if isinstance(depth, xr.DataArray) else depth)
    return depths


def salt_from_pull_up(time: Any, depth: Any, salt_velocity: float, curve: ArrayLike) -> Any:
    """The depth to salt, from the `time` of a reflector at its base whose true `depth` is known.

    `curve` has rows of (time, depth) for the cover. The salt begins where that curve meets the line of slope
    `salt_velocity` through the reflector (Matusevich 1988, formulas 8.2 to 8.5). Where the reflector is not pulled
    up there is no salt, and the result is `depth`; where the curve holds no answer it is NaN.
    """
    velocity, table = speeds(["salt"], {"salt": salt_velocity})[0], np.asarray(curve, float)
    if table.ndim != 2 or table.shape[1] != 2 or len(table) < 2 or not (np.diff(table, axis=0) > 0).all():
        raise InputError("curve must be two or more rows of (time, depth), both increasing")
    _check_seconds(time)
    _check_seconds(table[:, 0])
    lag = velocity * table[:, 0] / 2 - table[:, 1]  # behind a wave that ran in salt all the way
    steady = np.r_[True, np.logical_and.accumulate(np.diff(lag) > 0)]
    if steady.sum() < 2:
        raise InputError(f"the cover is no slower than salt at {velocity:g} m/s, so salt pulls nothing up")

    def solve(time: Host, depth: Host) -> Host:
        top = np.interp(velocity * time / 2 - depth, lag[steady], table[steady, 1], np.nan, np.nan)
        late = time >= np.interp(depth, table[:, 1], table[:, 0], right=np.inf)
        top = np.where(late, depth, np.minimum(top, depth))
        if lost := np.count_nonzero(np.isnan(top) & np.isfinite(time + depth)):
            warn(f"the curve holds no top of salt for {count(lost, 'place')}; they are blank")
        return top

    top = xr.apply_ufunc(solve, time, depth)
    return top.rename("depth") if isinstance(top, xr.DataArray) else top


def _check_seconds(time: Any) -> None:
    if np.nanmax(time) > 60:
        raise InputError(f"a time of {np.nanmax(time):g} looks like milliseconds; give times in seconds")

"""Conversion between depth and time along vertical rays."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from jaxgeo._arrays import Array, Host, in_precision
from jaxgeo.errors import InputError, check_positive, count, warn
from jaxgeo.model.checks import checked, on_grid
from jaxgeo.model.layers import Model, Slot
from jaxgeo.seismic.times import crossed, time_to

SLOWEST = 20.0  # m/s; a smaller velocity is in km/s
LATEST = 60.0  # seconds; a later time is in milliseconds


def speeds(names: Sequence[str], velocities: Mapping[str, float]) -> Host:
    for name in names:
        if name not in velocities:
            raise InputError(f"velocities has none for {name!r}")
        if check_positive(f"the velocity of {name!r}", velocities[name]) < SLOWEST:
            raise InputError(f"the velocity of {name!r} is {velocities[name]:g}, which looks like km/s; give it in m/s")
    return np.array([velocities[name] for name in names], float)


def vertical_times(model: Model, velocities: Mapping[str, Any] | None = None) -> Any:
    """The two-way time from the ground to the top of each layer and body. It works under `jit`, `grad` and `vmap`.

    Parameters
    ----------
    model : Model
        Its layers and bodies may have a `velocity`. The last layer needs one only if the model has bodies.
    velocities : dict, optional
        By name, velocities in m/s that take the place of the model's own: numbers, maps or depth laws.

    Returns
    -------
    xarray.DataArray or jax.Array
        Seconds over (unit, y, x). Under a JAX transformation it is a bare array, and no values are checked.

    Examples
    --------
    >>> model = jg.Model(jg.Grid((0, 2000, 0, 2000), 1000), [jg.Layer("shale", 0), jg.Layer("chalk", 1000)])
    >>> float(jg.seismic.vertical_times(model, {"shale": 2500}).sel(unit="chalk")[0, 0])
    0.8
    """
    for name, velocity in (velocities or {}).items():
        model = model.replace(name, velocity=velocity) if name in model.names else model
    for unit in (unit for name in model.names for unit in crossed(model, Slot(name, "top"))):
        if unit.velocity is None:
            raise InputError(f"velocities has none for {unit.name!r}, and the model has none either")
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(model)):
        return _times_to_tops(on_grid(model))
    with in_precision("double"), jax.ensure_compile_time_eval():
        times = np.array(_times_to_tops(checked(model)))
    coordinates = {"unit": model.names, "y": model.grid.y, "x": model.grid.x}
    return xr.DataArray(times, coordinates, ("unit", "y", "x"), "time", {"units": "s"})


@jax.jit
def _times_to_tops(model: Model) -> Array:
    return jnp.stack([time_to(model, Slot(name, "top")) for name in model.names])


def depths_from_times(times: Sequence[Any], velocities: Sequence[Any], ground: Any = 0.0) -> list[Any]:
    """The depth of each reflector, from its time and the velocity of the layer above it.

    Parameters
    ----------
    times : sequence
        Two-way times in seconds, from the top down. Each is a number, an array or an xarray grid.
    velocities : sequence
        The interval velocity above each reflector in m/s, in any of the same forms.
    ground : float, array or xarray grid, default 0
        The depth in metres at which the time is zero.

    Returns
    -------
    list
        The depths in metres.

    Examples
    --------
    >>> jg.seismic.depths_from_times([1.0, 1.5], [2000, 4000])
    [1000.0, 2000.0]
    """
    if len(times) != len(velocities):
        raise InputError(f"there are {count(len(times), 'time')} but velocities for {len(velocities)}")
    depths = []
    depth = ground
    before = 0.0
    for number, (time, velocity) in enumerate(zip(times, velocities, strict=True)):
        check_seconds(time)
        if np.nanmin(velocity) < SLOWEST:
            raise InputError(f"velocities[{number}] falls to {np.nanmin(velocity):g}; give velocities in m/s")
        if np.any(time < before - 1e-9):
            raise InputError(f"times[{number}] is earlier than the reflector above it")
        depth = depth + velocity * (time - before) / 2
        before = time
        if not np.size(depth):
            raise InputError(
                f"times[{number}], its velocity and the surface above share no nodes; use one grid for all"
            )
        depths.append(depth.rename("depth") if isinstance(depth, xr.DataArray) else depth)
    return depths


def salt_from_pull_up(time: Any, depth: Any, salt_velocity: float, curve: ArrayLike) -> Any:
    """The depth to salt, from the time of a reflector at its base whose true depth is known.

    The salt begins where the cover's curve of time and depth meets the line of the salt's velocity through the
    reflector (Matusevich 1988, formulas 8.2 to 8.5).

    Parameters
    ----------
    time : float, array or xarray grid
        The reflector's two-way time, in seconds.
    depth : float, array or xarray grid
        Its true depth, in metres.
    salt_velocity : float
        In m/s.
    curve : array_like
        Rows of two-way time and depth in the cover, both increasing.

    Returns
    -------
    float, array or xarray grid
        The top of the salt in metres. Where the reflector is not pulled up there is no salt, and it is `depth`. Where
        the curve holds no answer it is NaN.

    Examples
    --------
    >>> round(float(jg.seismic.salt_from_pull_up(2.0, 3000, 4000, [(0, 0), (4, 4000)])))
    1000
    """
    velocity = speeds(["salt"], {"salt": salt_velocity})[0]
    table = checked_curve(curve)
    check_seconds(time)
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


def checked_curve(curve: ArrayLike) -> Host:
    table = np.asarray(curve, float)
    if table.ndim != 2 or table.shape[1] != 2 or len(table) < 2 or not (np.diff(table, axis=0) > 0).all():
        raise InputError("curve must be two or more rows of (time, depth), both increasing")
    check_seconds(table[:, 0])
    return table


def check_seconds(time: Any) -> None:
    if np.nanmax(time) > LATEST:
        raise InputError(f"a time of {np.nanmax(time):g} looks like milliseconds; give times in seconds")

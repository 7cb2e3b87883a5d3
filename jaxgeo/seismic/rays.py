"""Zero-offset times by normal rays (Matusevich 1988, section 6.1)."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from jaxgeo._arrays import Host
from jaxgeo.errors import InputError
from jaxgeo.model.layers import Model
from jaxgeo.model.views import section
from jaxgeo.seismic.vertical import speeds

RAYS = 4  # from each step of the section
_STEP_PAST = 1e-3  # metres beyond a contact at which the next layer is looked up
_CHUNK = 2_000_000  # pairs of a ray and a segment at a time
_CROSSINGS = 10  # of each contact, after which a ray is given up


def zero_offset(model: Model, line: ArrayLike, reflector: str, velocities: Mapping[str, float]) -> xr.Dataset:
    """Where and when rays that leave a reflector at right angles reach the ground.

    Rays stay in the section and bend by Snell's law.

    Parameters
    ----------
    model : Model
        It may have no bodies.
    line : array_like
        The (n, 2) corners of the section, in metres.
    reflector : str
        The layer whose top reflects.
    velocities : dict
        By name, one velocity in m/s for each layer above it.

    Returns
    -------
    xarray.Dataset
        `distance` in metres and two-way `time` in seconds over `origin`, the distance at which each ray starts.
        Plotted in that order they draw the loops over synclines. They are NaN for rays that leave the section, are
        totally reflected, or run into the reflector again.

    Examples
    --------
    >>> grid = jg.Grid((0, 4000, 0, 4000), 500)
    >>> model = jg.Model(grid, [jg.Layer("fill", 0, 2300), jg.Layer("rock", 1000, 2700)])
    >>> rays = jg.seismic.zero_offset(model, [(0, 2000), (4000, 2000)], "rock", {"fill": 2500})
    >>> round(float(rays.time.mean()), 3)
    0.8
    """
    if model.bodies:
        raise InputError("rays are traced through layers only, and this model has bodies")
    index = model.index(reflector)
    if index == 0:
        raise InputError(f"the top of {reflector!r} is the ground; choose a deeper reflector")
    velocity = speeds(model.names[:index], velocities)
    cut = section(model, line, depths=[0])
    along = cut.distance.values
    tops = cut.top.values[: index + 1]
    origin = np.interp(np.arange(0.5, RAYS * (along.size - 1)) / RAYS, np.arange(along.size), along)
    parts = np.array_split(origin, 1 + origin.size * tops.size // _CHUNK)
    distance, time = np.concatenate([_trace(along, tops, velocity, part) for part in parts], axis=1)
    return xr.Dataset({"distance": ("origin", distance), "time": ("origin", time, {"units": "s"})}, {"origin": origin})


def _trace(along: Host, tops: Host, velocity: Host, origin: Host) -> Host:
    """Places and directions are complex numbers: distance + i depth."""
    slopes = np.gradient(tops, along, axis=1)
    rays = np.arange(origin.size)

    def read(lines: Host, x: Host) -> Host:
        return np.array([np.interp(x, along, line) for line in lines])

    def layer_at(place: Host) -> Host:
        return (read(tops, place.real) <= place.imag).sum(axis=0) - 1

    place = origin + 1j * read(tops, origin)[-1]
    direction = -1j * np.exp(1j * np.arctan(read(slopes, origin)[-1]))
    layer = layer_at(place + _STEP_PAST * direction)
    time = np.zeros(rays.size)
    result = np.full((2, rays.size), np.nan)
    for _ in range(_CROSSINGS * len(tops)):
        result[:, rays[layer < 0]] = place.real[layer < 0], time[layer < 0]
        going = (layer >= 0) & (layer < velocity.size)
        rays, place, direction, layer, time = rays[going], place[going], direction[going], layer[going], time[going]
        if not rays.size:
            break
        length, contact = _next_contact(along + 1j * tops, place, direction)
        lost = np.isinf(length)
        place = place + np.where(lost, 0, length) * direction
        time = time + 2 * length / velocity[layer]
        beyond = layer_at(place + _STEP_PAST * direction)

        # Slopes are interpolated between nodes, so that rays do not jump at every one.
        tangent = np.exp(1j * np.arctan(read(slopes, place.real)[contact, np.arange(rays.size)]))
        local = direction / tangent
        sine = local.real * velocity[beyond.clip(0, velocity.size - 1)] / velocity[layer]
        direction = tangent * (sine + 1j * np.sign(local.imag) * np.sqrt(np.maximum(1 - sine**2, 0)))
        layer = np.where(lost | ((np.abs(sine) >= 1) & (beyond >= 0)), velocity.size, beyond)
    return result


def _next_contact(vertices: Host, place: Host, direction: Host) -> tuple[Host, Host]:
    """How far each ray runs to the first contact ahead, and which that is."""
    seen = (vertices[None] - place[:, None, None]) / direction[:, None, None]  # each ray is now the real axis
    first, last = seen[..., :-1], seen[..., 1:]
    crosses = (first.imag > 0) != (last.imag > 0)
    length = first.real + (last.real - first.real) * first.imag / np.where(crosses, first.imag - last.imag, 1)
    length = np.where(crosses & (length > _STEP_PAST), length, np.inf).min(axis=2)
    return length.min(axis=1), length.argmin(axis=1)

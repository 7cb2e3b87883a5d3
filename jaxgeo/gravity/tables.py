"""The far field's kernels: tabulated against vertical distance, and transformed."""

import numpy as np
from scipy import fft
from scipy.interpolate import BSpline

from jaxgeo._arrays import Host
from jaxgeo.geometry.grid import Grid
from jaxgeo.gravity.plan import Plan

_SPLINE = BSpline.basis_element(np.arange(-4.0, 5), extrapolate=False)  # reads the field between nodes
_SPLINE_MARGIN = 48  # nodes over which its prefilter decays below rounding


def taps(position: Host, on_nodes: bool) -> tuple[Host, Host]:
    """[taps, stations]: the nodes along one axis that each station reads, and their weights."""
    if on_nodes:
        return position.round().astype(int)[None], np.ones((1, position.size))
    nodes = np.floor(position).astype(int) + np.arange(-3, 5)[:, None]
    return nodes, np.nan_to_num(_SPLINE(nodes - position))


def tabulate(grid: Grid, plan: Plan, halves: list[int]) -> tuple[Host, Host, Host, Host]:
    """At each distance: the spectra of a rectangle's field, `[kx, ky]`, of the two strips', and a quadrant's."""
    sizes = halves if plan.on_nodes else [fft.next_fast_len(half + _SPLINE_MARGIN, real=True) for half in halves]
    y, x = (np.arange(sizes[0])[:, None] + 0.5) * grid.dy, (np.arange(sizes[1]) + 0.5) * grid.dx
    level = _rectangle(x, y, 0.0)
    tables = []
    for z in plan.distance.nodes:
        rectangle, along_x, along_y = _rectangle(x, y, z) - level, _strip(x, z), _strip(y[:, 0], z)
        corner = -z * np.pi / 2
        if plan.split:
            columns, rows = (np.arange(offset.max() + 1) for offset in plan.split.offsets())
            near = plan.split.near(np, columns * grid.dx, rows[:, None] * grid.dy, z)
            near = (near * np.where(columns, 1, 0.5) * np.where(rows, 1, 0.5)[:, None]).cumsum(0).cumsum(1)
            rows, columns = (np.minimum(np.arange(sizes[0]), rows[-1]), np.minimum(np.arange(sizes[1]), columns[-1]))
            rectangle -= near[rows[:, None], columns]
            along_x, along_y, corner = (along_x - near[-1, columns], along_y - near[rows, -1], corner - near[-1, -1])
        spectrum = _spectrum(_spectrum(rectangle, halves[1]).T, halves[0])
        spectrum = np.c_[spectrum, spectrum[:, -2:0:-1]]
        tables.append((spectrum, _spectrum(along_x, halves[1]), _spectrum(along_y, halves[0]), corner))
    table, along_x, along_y, corners = map(np.array, zip(*tables, strict=True))
    return table, along_x, along_y, corners


def _rectangle(x: Host, y: Host, z: float) -> Host:
    """`sheet` from the station's vertical to the corner (x, y), both positive."""
    r = np.sqrt(x * x + y * y + z * z)
    return x * np.log((y + r) / np.hypot(x, z)) + y * np.log((x + r) / np.hypot(y, z)) - z * np.arctan2(x * y, z * r)


def _strip(x: Host, z: float) -> Host:
    """`_rectangle(z) − _rectangle(0)` as y grows without bound."""
    return -x / 2 * np.log1p((z / x) ** 2) - z * np.arctan2(x, z)


def _spectrum(kernel: Host, half: int) -> Host:
    """The real spectrum along the last axis. A kernel longer than `half` is first made spline coefficients."""
    size = kernel.shape[-1]
    if size > half:
        near = np.arange(-3, 4)
        response = np.cos(np.outer(np.pi * np.arange(1, size + 1) / size, near)) @ _SPLINE(near)
        kernel = fft.idst(fft.dst(kernel) / response)[..., :half]
    return np.concatenate([np.zeros_like(kernel[..., :1]), fft.dst(kernel)], axis=-1)

"""A regular grid of nodes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import ndimage

from jaxgeo._arrays import Host
from jaxgeo.errors import InputError, check_positive

MAX_NODES = 20_000_000
_SLACK = 1e-6  # of a cell: coordinates printed to a few decimals still meet their nodes


@dataclass(frozen=True, init=False)
class Grid:
    """Nodes every `spacing` over `region` = (west, east, south, north).

    `spacing` is one number or (dx, dy). The first node is the south-west corner. Where the spacing does
    not divide the region, the grid reaches a little further east and north. Arrays on it are `[y, x]`.

    A `rotation` turns it anticlockwise, in degrees, about its first node. `x`, `y` and `region` are as before that
    turn; `nodes` gives the places on the map. Gridding takes a rotated grid, but models and fields do not.
    """

    x0: float
    y0: float
    dx: float
    dy: float
    nx: int
    ny: int
    rotation: float

    def __init__(self, region: Sequence[float], spacing: float | Sequence[float], *, rotation: float = 0.0) -> None:
        west, east, south, north = check_region(region)
        steps = np.ravel(np.asarray(spacing, object)).tolist()
        if len(steps) not in (1, 2):
            raise InputError(f"spacing must be one number, or two for x and y, not {spacing!r}")
        dx, dy = check_positive("spacing", steps[0]), check_positive("spacing", steps[-1])
        cells = (east - west) / dx, (north - south) / dy
        if (cells[0] + 1) * (cells[1] + 1) > MAX_NODES:
            raise InputError(
                f"spacing {dx:g} gives {cells[0] + 1:.3g} × {cells[1] + 1:.3g} nodes, and the limit is "
                f"{MAX_NODES:,}; use a larger spacing or a smaller region"
            )
        nx, ny = (max(math.ceil(n - _SLACK), 1) + 1 for n in cells)
        vars(self).update(x0=west, y0=south, dx=dx, dy=dy, nx=nx, ny=ny, rotation=float(rotation))

    @classmethod
    def at(
        cls, origin: Sequence[float], spacing: Sequence[float], shape: Sequence[int], rotation: float = 0.0
    ) -> "Grid":
        """From its first node, (dx, dy) and (ny, nx)."""
        grid = cls((0, 1, 0, 1), 1, rotation=rotation)
        vars(grid).update(
            zip(("x0", "y0", "dx", "dy"), map(float, (*origin, *spacing)), strict=True), ny=shape[0], nx=shape[1]
        )
        return grid

    @classmethod
    def like(cls, data: xr.DataArray | xr.Dataset) -> "Grid":
        """The grid of an xarray object with evenly spaced coordinates `x` and `y`."""
        ends, steps = [], []
        for name in "xy":
            if name not in data.coords or data[name].ndim != 1 or data[name].size < 2:
                raise InputError(f"a grid needs a coordinate {name!r} with at least two values")
            stored = np.sort(data[name].values)
            axis = stored.astype(float)
            step = (axis[-1] - axis[0]) / (axis.size - 1)
            if not np.abs(np.diff(axis) - step).max() <= 1e-3 * step + 2 * np.spacing(np.abs(stored).max()):
                raise InputError(f"the grid's {name} values are not evenly spaced")
            ends += [axis[0], axis[-1]]
            steps.append(step)
        origin, rotation = ends[::2], float(data["rotation"]) if "rotation" in data.coords else 0.0
        if rotation:  # a cropped grid still turns about the first node of the whole one
            pivot = cls.at(data["rotation"].attrs.get("about", origin), (1, 1), (2, 2), rotation)
            origin = list(pivot.to_map(*origin))
        return cls.at(origin, steps, cls(ends, steps).shape, rotation)

    @classmethod
    def around(cls, x: Host, y: Host, spacing: float | Sequence[float] | None = None) -> "Grid":
        """A grid with round coordinates that holds the points."""
        region = np.array([x.min(), x.max(), y.min(), y.max()])
        extent = max(np.ptp(x), np.ptp(y))
        if spacing is None:
            if extent == 0:
                raise InputError("all the points lie at one place, so give a region and a spacing")
            spacing = default_spacing(np.ptp(x), np.ptp(y), x.size)
        trial = cls(region + 1e-9 * max(extent, np.abs(region).max(), 1) * np.array([0, 1, 0, 1]), spacing)
        step = np.repeat([trial.dx, trial.dy], 2)
        low, high = np.floor(region / step + _SLACK)[::2], np.ceil(region / step - _SLACK)[1::2]
        return cls((np.c_[low, np.maximum(high, low + 1)].ravel() * step).tolist(), spacing)

    @property
    def shape(self) -> tuple[int, int]:
        return self.ny, self.nx

    @property
    def size(self) -> int:
        return self.ny * self.nx

    @property
    def x(self) -> Host:
        return self.x0 + self.dx * np.arange(self.nx)

    @property
    def y(self) -> Host:
        return self.y0 + self.dy * np.arange(self.ny)

    @property
    def region(self) -> tuple[float, float, float, float]:
        return self.x0, float(self.x[-1]), self.y0, float(self.y[-1])

    def __str__(self) -> str:
        spacing = f"{self.dx:g}" if self.dx == self.dy else f"{self.dx:g}/{self.dy:g}"
        turned = f", rotated by {self.rotation:g}°" if self.rotation else ""
        return f"{self.nx} × {self.ny} nodes, spacing {spacing}, region {describe_region(self.region)}{turned}"

    def to_map(self, x: ArrayLike, y: ArrayLike) -> tuple[Host, Host]:
        """Where the rotation takes these places."""
        return self._turned(np.asarray(x, float), np.asarray(y, float), self.rotation)

    def nodes(self) -> tuple[Host, Host]:
        """The x and y on the map of every node."""
        return self.to_map(*np.meshgrid(self.x, self.y))

    def _turned(self, x: Host, y: Host, degrees: float) -> tuple[Host, Host]:
        if not degrees:
            return x, y
        turned = (x - self.x0 + 1j * (y - self.y0)) * np.exp(1j * math.radians(degrees))
        return self.x0 + turned.real, self.y0 + turned.imag

    def locate(self, x: ArrayLike, y: ArrayLike) -> tuple[Host, Host]:
        """Map coordinates as fractional column and row numbers, in float64 whatever JAX uses."""
        x, y = self._turned(np.asarray(x, float), np.asarray(y, float), -self.rotation)
        return (x - self.x0) / self.dx, (y - self.y0) / self.dy

    def positions(self, x: ArrayLike, y: ArrayLike) -> Host:
        """The same as `[points, 2]`."""
        return np.stack(self.locate(x, y), axis=-1)

    def nearest(self, x: ArrayLike, y: ArrayLike) -> Host:
        """The flat number of the node nearest to each point."""
        u, v = self.locate(x, y)
        return np.asarray(np.ravel_multi_index((v.round().astype(int), u.round().astype(int)), self.shape, "clip"))

    def contains(self, x: ArrayLike, y: ArrayLike) -> Host:
        u, v = self.locate(x, y)
        return (u >= -_SLACK) & (u <= self.nx - 1 + _SLACK) & (v >= -_SLACK) & (v <= self.ny - 1 + _SLACK)

    def window(self, first_column: int, last_column: int, first_row: int, last_row: int) -> "Grid":
        """The grid over these columns and rows, which may lie beyond this one's."""
        origin = self.to_map(self.x0 + self.dx * first_column, self.y0 + self.dy * first_row)
        shape = max(int(last_row - first_row), 1) + 1, max(int(last_column - first_column), 1) + 1
        return Grid.at([*map(float, origin)], (self.dx, self.dy), shape, self.rotation)

    def label(self, values: Any, name: str | None = None, **attributes: str) -> xr.DataArray:
        """Values at the nodes, or one for them all, as an xarray grid."""
        values = np.array(np.broadcast_to(values, self.shape))
        turn = {"rotation": ((), self.rotation, {"about": [self.x0, self.y0]})} if self.rotation else {}
        return xr.DataArray(values, {"y": self.y, "x": self.x, **turn}, ("y", "x"), name, attributes)

    def take(self, values: Any, name: str) -> Host:
        """A number, an array of this shape or an xarray grid as float64 values for these nodes.

        An xarray grid with other nodes is resampled bilinearly. A number stays a number.
        """
        if isinstance(values, xr.DataArray) and values.ndim == 2 and {"x", "y"} <= set(values.coords):
            source = Grid.like(values)
            u, v = source.locate(*self.to_map(self.x[[0, -1, 0, -1]], self.y[[0, 0, -1, -1]]))
            if min(u.min(), v.min()) < -0.501 or u.max() > source.nx - 0.499 or v.max() > source.ny - 0.499:
                raise InputError(
                    f"{name} covers {describe_region(source.region)}, "
                    f"which is not all of the grid, {describe_region(self.region)}"
                )
            values = self.resampled(values)
        try:
            values = np.asarray(values, float)
        except (TypeError, ValueError):
            raise InputError(f"{name} must be a number or a grid, not {values!r}") from None
        if values.shape not in ((), self.shape):
            raise InputError(f"{name} has shape {values.shape}, but the grid has (ny, nx) = {self.shape}")
        return values

    def resampled(self, data: xr.DataArray) -> Host:
        """An xarray grid at these nodes, bilinearly; blank beyond the outer half of its border cells."""
        source, values = Grid.like(data), data.transpose("y", "x").sortby(["y", "x"]).values.astype(float)
        if source == self:
            return values
        u, v = source.locate(*self.nodes())
        beyond = (np.abs(u - (source.nx - 1) / 2) > source.nx / 2 + 0.001) | (
            np.abs(v - (source.ny - 1) / 2) > source.ny / 2 + 0.001
        )
        u, v = np.clip(u.round(4), 0, source.nx - 1), np.clip(v.round(4), 0, source.ny - 1)
        (west, east), (south, north) = ((np.floor(p).astype(int), np.ceil(p).astype(int)) for p in (u, v))
        low, high = (values[row, west] + (u - west) * (values[row, east] - values[row, west]) for row in (south, north))
        return np.where(beyond, np.nan, low + (v - south) * (high - low))


def check_upright(grid: Grid, what: str) -> None:
    if grid.rotation:
        raise InputError(f"{what} cannot be on a rotated grid; resample it first, as `jaxgeo convert --spacing` does")


def nearest_filled(values: Host) -> Host:
    """A map with each blank given the nearest value."""
    nearest = ndimage.distance_transform_edt(~np.isfinite(values), return_distances=False, return_indices=True)
    return values[tuple(nearest)]


def check_region(region: Any) -> tuple[float, float, float, float]:
    try:
        west, east, south, north = (float(edge) for edge in region)
    except (TypeError, ValueError):
        raise InputError(f"region must be four numbers, west, east, south, north, not {region!r}") from None
    if not (-math.inf < west < east < math.inf and -math.inf < south < north < math.inf):
        raise InputError(
            f"region {describe_region((west, east, south, north))} must run west, east, south, north, "
            "with west < east and south < north; are two of them swapped?"
        )
    return west, east, south, north


def describe_region(region: Sequence[float]) -> str:
    return "/".join(f"{edge:.10g}" for edge in region)


def describe_extent(x: Host, y: Host) -> str:
    return describe_region((x.min(), x.max(), y.min(), y.max()))


def default_spacing(width: float, height: float, points: int) -> float:
    """A round spacing near a quarter of the distance between points, for 100 to 1,000 cells a side."""
    side = max(width, height)
    wanted = np.clip(math.sqrt(width * height / points) / 4, side / 1000, side / 100)
    rounded = 10.0 ** math.floor(math.log10(wanted)) * np.array([1, 2, 2.5, 5, 10])
    return float(rounded[np.abs(np.log(rounded / wanted)).argmin()])

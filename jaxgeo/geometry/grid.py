"""A regular grid of nodes."""

import math
import reprlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from jaxgeo._arrays import Host
from jaxgeo.errors import InputError, check_positive

MAX_NODES = 20_000_000  # gridding needs about 1.2 GB for each million

_SLACK = 1e-6  # of a cell: coordinates printed to a few decimals still meet their nodes
_UNEVENNESS = 1e-3  # of a cell, by which the steps between a file's rounded coordinates may differ
_REACH = 0.501  # cells beyond its border nodes to which a grid holds: its outer half cell, and a little for rounding
_SNAP_DECIMALS = 4  # of a cell: a node this near to another grid's takes its value, even beside a blank
_LEAST_SIDE = 1e-9  # of the size of the coordinates: gives points in a row a region that is not empty

# A default spacing is a round number near this share of the distance between points.
_SPACING_SHARE = 0.25
_ROUND_NUMBERS = np.array([1, 2, 2.5, 5, 10])
# It gives about so many cells along the longer side: enough for smooth contours, and few enough to grid in seconds.
_FEWEST_CELLS = 100
_MOST_CELLS = 1000


@dataclass(frozen=True, init=False)
class Grid:
    """A regular grid of nodes, on which surfaces and fields have their values.

    The first node is the south-west corner. Arrays on the grid are indexed ``[y, x]``, with y ascending.

    Parameters
    ----------
    region : (west, east, south, north)
        In map units, which are metres for a gravity model. Where the spacing does not divide the region, the grid
        reaches a little further east and north.
    spacing : float or (dx, dy)
        The distance between nodes, in map units.
    rotation : float, default 0
        In degrees anticlockwise about the first node. `x`, `y` and `region` are as before that turn, and `nodes` gives
        the places on the map. Gridding takes a rotated grid, but models and fields do not.

    Attributes
    ----------
    x0, y0 : float
        The first node, in map units.
    dx, dy : float
        The spacing, in map units.
    nx, ny : int
        The numbers of columns and of rows.
    rotation : float
        In degrees anticlockwise.

    Raises
    ------
    InputError
        If the region is reversed, or the grid would have more than 20 million nodes.

    Examples
    --------
    >>> grid = jg.Grid((0, 1000, 0, 500), spacing=100)
    >>> print(grid)
    11 × 6 nodes, spacing 100, region 0/1000/0/500
    >>> grid.shape
    (6, 11)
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
        dx = check_positive("spacing", steps[0])
        dy = check_positive("spacing", steps[-1])
        x_cells = (east - west) / dx
        y_cells = (north - south) / dy
        if (x_cells + 1) * (y_cells + 1) > MAX_NODES:
            raise InputError(
                f"spacing {dx:g} gives {x_cells + 1:.3g} × {y_cells + 1:.3g} nodes, and the limit is "
                f"{MAX_NODES:,}; use a larger spacing or a smaller region"
            )
        nx = max(math.ceil(x_cells - _SLACK), 1) + 1
        ny = max(math.ceil(y_cells - _SLACK), 1) + 1
        vars(self).update(x0=west, y0=south, dx=dx, dy=dy, nx=nx, ny=ny, rotation=float(rotation))

    @classmethod
    def at(
        cls, origin: Sequence[float], spacing: Sequence[float], shape: Sequence[int], rotation: float = 0.0
    ) -> "Grid":
        """Make a grid from its first node, its spacing and its shape, as the header of a file gives them.

        Parameters
        ----------
        origin : (x0, y0)
            The first node, in map units.
        spacing : (dx, dy)
            In map units.
        shape : (ny, nx)
            The numbers of rows and of columns.
        rotation : float, default 0
            In degrees anticlockwise about the first node.

        Returns
        -------
        Grid
            With exactly these nodes. The arguments are not checked.

        Examples
        --------
        >>> jg.Grid.at((500, 200), (50, 100), (3, 5)).region
        (500.0, 700.0, 200.0, 400.0)
        """
        x0, y0 = map(float, origin)
        dx, dy = map(float, spacing)
        grid = cls((0, 1, 0, 1), 1, rotation=rotation)
        vars(grid).update(x0=x0, y0=y0, dx=dx, dy=dy, ny=shape[0], nx=shape[1])
        return grid

    @classmethod
    def like(cls, data: xr.DataArray | xr.Dataset) -> "Grid":
        """Find the grid of an xarray object.

        Parameters
        ----------
        data : xarray.DataArray or xarray.Dataset
            With evenly spaced coordinates ``x`` and ``y``, in either order, and perhaps a coordinate ``rotation``.

        Returns
        -------
        Grid
            With the same nodes, in ascending order.

        Examples
        --------
        >>> grid = jg.Grid((0, 1000, 0, 500), 100)
        >>> jg.Grid.like(grid.label(0.0)) == grid
        True
        """
        west, east, dx = _even_axis(data, "x")
        south, north, dy = _even_axis(data, "y")
        origin: Any = west, south
        rotation = float(data["rotation"]) if "rotation" in data.coords else 0.0
        if rotation:  # a cropped grid still turns about the first node of the whole one
            pivot = cls.at(data["rotation"].attrs.get("about", origin), (1, 1), (2, 2), rotation)
            origin = pivot.to_map(west, south)
        shape = cls((west, east, south, north), (dx, dy)).shape
        return cls.at(origin, (dx, dy), shape, rotation)

    @classmethod
    def around(cls, x: Host, y: Host, spacing: float | Sequence[float] | None = None) -> "Grid":
        """Make a grid that holds some points, with its nodes at multiples of the spacing.

        Parameters
        ----------
        x, y : ndarray
            The points, in map units.
        spacing : float or (dx, dy), optional
            In map units. By default it is a round number near a quarter of the distance between the points, kept to
            about 100 to 1,000 cells along the longer side.

        Returns
        -------
        Grid
            The smallest such grid.

        Examples
        --------
        >>> jg.Grid.around(np.array([130, 870]), np.array([40, 410]), spacing=100).region
        (100.0, 900.0, 0.0, 500.0)
        """
        region = np.array([x.min(), x.max(), y.min(), y.max()])
        extent = max(np.ptp(x), np.ptp(y))
        if spacing is None:
            if extent == 0:
                raise InputError("all the points lie at one place, so give a region and a spacing")
            spacing = default_spacing(np.ptp(x), np.ptp(y), x.size)
        least_side = _LEAST_SIDE * max(extent, np.abs(region).max(), 1)
        checked = cls(region + least_side * np.array([0, 1, 0, 1]), spacing)
        step = np.repeat([checked.dx, checked.dy], 2)
        first = np.floor(region / step + _SLACK)[::2]
        last = np.ceil(region / step - _SLACK)[1::2]
        in_steps = np.c_[first, np.maximum(last, first + 1)].ravel()
        return cls((in_steps * step).tolist(), spacing)

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of an array on the grid, ``(ny, nx)``."""
        return self.ny, self.nx

    @property
    def size(self) -> int:
        """The number of nodes."""
        return self.ny * self.nx

    @property
    def x(self) -> Host:
        """The x of each column in map units, before any rotation."""
        return self.x0 + self.dx * np.arange(self.nx)

    @property
    def y(self) -> Host:
        """The y of each row in map units, before any rotation."""
        return self.y0 + self.dy * np.arange(self.ny)

    @property
    def region(self) -> tuple[float, float, float, float]:
        """The west, east, south and north of the outermost nodes in map units, before any rotation."""
        return self.x0, float(self.x[-1]), self.y0, float(self.y[-1])

    def __str__(self) -> str:
        spacing = f"{self.dx:g}" if self.dx == self.dy else f"{self.dx:g}/{self.dy:g}"
        turned = f", rotated by {self.rotation:g}°" if self.rotation else ""
        return f"{self.nx} × {self.ny} nodes, spacing {spacing}, region {describe_region(self.region)}{turned}"

    def to_map(self, x: ArrayLike, y: ArrayLike) -> tuple[Host, Host]:
        """Apply the grid's rotation to points.

        Parameters
        ----------
        x, y : array_like
            Coordinates before the turn, in map units.

        Returns
        -------
        x, y : ndarray
            Their places on the map. Without a rotation they are unchanged.

        Examples
        --------
        >>> x, y = jg.Grid((0, 100, 0, 100), 10, rotation=30).to_map(100, 0)
        >>> print(f"{x:.1f} {y:.1f}")
        86.6 50.0
        """
        return self._turned(np.asarray(x, float), np.asarray(y, float), self.rotation)

    def nodes(self) -> tuple[Host, Host]:
        """Give the place of every node on the map.

        Returns
        -------
        x, y : ndarray, shape (ny, nx)
            In map units, after any rotation.

        Examples
        --------
        >>> x, y = jg.Grid((0, 200, 0, 100), 100).nodes()
        >>> x
        array([[  0., 100., 200.],
               [  0., 100., 200.]])
        """
        return self.to_map(*np.meshgrid(self.x, self.y))

    def _turned(self, x: Host, y: Host, degrees: float) -> tuple[Host, Host]:
        if not degrees:
            return x, y
        turned = (x - self.x0 + 1j * (y - self.y0)) * np.exp(1j * math.radians(degrees))
        return self.x0 + turned.real, self.y0 + turned.imag

    def locate(self, x: ArrayLike, y: ArrayLike) -> tuple[Host, Host]:
        """Convert map coordinates to fractional column and row numbers.

        Parameters
        ----------
        x, y : array_like
            In map units.

        Returns
        -------
        column, row : ndarray
            Counted from 0 at the first node. They are float64, whatever precision JAX uses.

        Examples
        --------
        >>> jg.Grid((0, 1000, 0, 500), 100).locate([250], [400])
        (array([2.5]), array([4.]))
        """
        x, y = self._turned(np.asarray(x, float), np.asarray(y, float), -self.rotation)
        return (x - self.x0) / self.dx, (y - self.y0) / self.dy

    def positions(self, x: ArrayLike, y: ArrayLike) -> Host:
        """Convert map coordinates to fractional column and row numbers, in one array.

        Parameters
        ----------
        x, y : array_like
            In map units.

        Returns
        -------
        ndarray, shape (..., 2)
            The column and the row of each point, as `locate` gives them.

        Examples
        --------
        >>> jg.Grid((0, 1000, 0, 500), 100).positions([250], [400])
        array([[2.5, 4. ]])
        """
        return np.stack(self.locate(x, y), axis=-1)

    def nearest(self, x: ArrayLike, y: ArrayLike) -> Host:
        """Find the node nearest to each point.

        Parameters
        ----------
        x, y : array_like
            In map units. A point beyond the grid takes a node on its border.

        Returns
        -------
        ndarray of int
            Indices into a flattened ``[y, x]`` array.

        Examples
        --------
        >>> jg.Grid((0, 1000, 0, 500), 100).nearest([210, 0], [0, 90])
        array([ 2, 11])
        """
        column, row = self.locate(x, y)
        indices = row.round().astype(int), column.round().astype(int)
        return np.asarray(np.ravel_multi_index(indices, self.shape, "clip"))

    def contains(self, x: ArrayLike, y: ArrayLike) -> Host:
        """Tell which points lie on the grid.

        Parameters
        ----------
        x, y : array_like
            In map units.

        Returns
        -------
        ndarray of bool
            True for the points within the outermost nodes, or on the border.

        Examples
        --------
        >>> jg.Grid((0, 1000, 0, 500), 100).contains([1000, 1001], [0, 0])
        array([ True, False])
        """
        column, row = self.locate(x, y)
        return (column >= -_SLACK) & (column <= self.nx - 1 + _SLACK) & (row >= -_SLACK) & (row <= self.ny - 1 + _SLACK)

    def window(self, first_column: int, last_column: int, first_row: int, last_row: int) -> "Grid":
        """Take a part of the grid, or extend it.

        Parameters
        ----------
        first_column, last_column, first_row, last_row : int
            Counted from 0, with both ends included. They may lie beyond this grid.

        Returns
        -------
        Grid
            With the same spacing and rotation, and at least two nodes each way.

        Examples
        --------
        >>> jg.Grid((0, 1000, 0, 500), 100).window(-1, 3, 2, 5).region
        (-100.0, 300.0, 200.0, 500.0)
        """
        origin = self.to_map(self.x0 + self.dx * first_column, self.y0 + self.dy * first_row)
        ny = max(int(last_row - first_row), 1) + 1
        nx = max(int(last_column - first_column), 1) + 1
        return Grid.at([*map(float, origin)], (self.dx, self.dy), (ny, nx), self.rotation)

    def label(self, values: Any, name: str | None = None, **attributes: str) -> xr.DataArray:
        """Give values at the nodes their coordinates.

        Parameters
        ----------
        values : array_like
            A ``[y, x]`` array, or anything that broadcasts to one. It is copied.
        name : str, optional
            The name of the variable. By default it has none.
        **attributes : str
            Its attributes, such as ``units="m"``.

        Returns
        -------
        xarray.DataArray
            Over ``(y, x)``. That of a rotated grid also has a coordinate ``rotation``.

        Examples
        --------
        >>> grid = jg.Grid((0, 1000, 0, 500), 100)
        >>> depth = grid.label(2000 + 0.1 * grid.x, "depth", units="m")
        >>> float(depth.sel(x=300, y=0))
        2030.0
        """
        values = np.array(np.broadcast_to(values, self.shape))
        turn = {"rotation": ((), self.rotation, {"about": [self.x0, self.y0]})} if self.rotation else {}
        return xr.DataArray(values, {"y": self.y, "x": self.x, **turn}, ("y", "x"), name, attributes)

    def take(self, values: Any, name: str) -> Host:
        """Bring a number, an array or an xarray grid onto these nodes, and check that it fits.

        Parameters
        ----------
        values : float, array_like or xarray.DataArray
            An array must have the grid's shape. An xarray grid must cover this one, and is resampled bilinearly if
            its nodes differ.
        name : str
            What to call the values in the message of an error.

        Returns
        -------
        ndarray
            In float64, over ``[y, x]``. A single number stays one, without dimensions.

        Examples
        --------
        >>> coarse = jg.Grid((0, 200, 0, 200), 200).label([0, 10])
        >>> jg.Grid((0, 200, 0, 200), 100).take(coarse, "the guide")[0]
        array([ 0.,  5., 10.])
        """
        if isinstance(values, xr.DataArray) and values.ndim == 2 and {"x", "y"} <= set(values.coords):
            source = Grid.like(values)
            corners = self.to_map(self.x[[0, -1, 0, -1]], self.y[[0, 0, -1, -1]])
            if not is_within_reach(source, *source.locate(*corners)).all():
                raise InputError(
                    f"{name} covers {describe_region(source.region)}, "
                    f"which is not all of the grid, {describe_region(self.region)}"
                )
            values = self.resampled(values)
        try:
            values = np.asarray(values, float)
        except (TypeError, ValueError):
            raise InputError(f"{name} must be a number or a grid, not {reprlib.repr(values)}") from None
        if values.shape not in ((), self.shape):
            raise InputError(f"{name} has shape {values.shape}, but the grid has (ny, nx) = {self.shape}")
        return values

    def resampled(self, data: xr.DataArray) -> Host:
        """Resample an xarray grid at these nodes, bilinearly.

        Parameters
        ----------
        data : xarray.DataArray
            Over ``x`` and ``y``, in the same coordinate system. Unlike in `take`, it need not cover this grid.

        Returns
        -------
        ndarray, shape (ny, nx)
            NaN beside its blanks, and more than half a cell beyond its border.

        Examples
        --------
        >>> coarse = jg.Grid((0, 200, 0, 200), 200).label([0, 10])
        >>> jg.Grid((0, 400, 0, 200), 100).resampled(coarse)[0]
        array([ 0.,  5., 10., 10., nan])
        """
        source = Grid.like(data)
        values = data.transpose("y", "x").sortby(["y", "x"]).values.astype(float)
        if source == self:
            return values
        column, row = source.locate(*self.nodes())
        is_reached = is_within_reach(source, column, row)
        column = np.clip(column.round(_SNAP_DECIMALS), 0, source.nx - 1)
        row = np.clip(row.round(_SNAP_DECIMALS), 0, source.ny - 1)
        west = np.floor(column).astype(int)
        east = np.ceil(column).astype(int)
        south = np.floor(row).astype(int)
        north = np.ceil(row).astype(int)
        along_south = values[south, west] + (column - west) * (values[south, east] - values[south, west])
        along_north = values[north, west] + (column - west) * (values[north, east] - values[north, west])
        return np.where(is_reached, along_south + (row - south) * (along_north - along_south), np.nan)


def _even_axis(data: xr.DataArray | xr.Dataset, name: str) -> tuple[float, float, float]:
    """The least and the greatest value of a coordinate, and its step."""
    if name not in data.coords or data[name].ndim != 1 or data[name].size < 2:
        raise InputError(f"a grid needs a coordinate {name!r} with at least two values")
    stored = np.sort(data[name].values)
    axis = stored.astype(float)
    step = (axis[-1] - axis[0]) / (axis.size - 1)
    rounding = 2 * np.spacing(np.abs(stored).max())  # which is large for UTM coordinates in float32
    if not np.abs(np.diff(axis) - step).max() <= _UNEVENNESS * step + rounding:
        raise InputError(f"the grid's {name} values are not evenly spaced")
    return axis[0], axis[-1], step


def is_within_reach(grid: Grid, column: Host, row: Host) -> Host:
    """Whether these fractional positions lie in the cell around one of the grid's nodes."""
    return (column >= -_REACH) & (column <= grid.nx - 1 + _REACH) & (row >= -_REACH) & (row <= grid.ny - 1 + _REACH)


def check_upright(grid: Grid, what: str) -> None:
    if grid.rotation:
        raise InputError(f"{what} cannot be on a rotated grid; resample it first, as `jaxgeo convert --spacing` does")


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
    """A round spacing for so many points over a rectangle."""
    side = max(width, height)
    between_points = math.sqrt(width * height / points)
    wanted = np.clip(_SPACING_SHARE * between_points, side / _MOST_CELLS, side / _FEWEST_CELLS)
    candidates = 10.0 ** math.floor(math.log10(wanted)) * _ROUND_NUMBERS
    return float(candidates[np.abs(np.log(candidates / wanted)).argmin()])

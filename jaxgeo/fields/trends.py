"""Separating a field into broad and local parts (Matusevich 1988, sections 3.3 and 6.2). None loses its border."""

import numpy as np
import xarray as xr
from numpy.polynomial.legendre import legvander
from scipy import ndimage

from jaxgeo._arrays import Host
from jaxgeo.errors import InputError, check_positive, check_whole
from jaxgeo.fields.field import Field

_RIDGE = 1e-11  # of a window's weight; it keeps a window with few values solvable
_POINTS_PER_CELL = 16  # on a circle, for each cell of its radius
_LEAST_WEIGHT = 1e-6  # of a circle over known nodes; less is the rounding of the convolution


def polynomial_trend(data: xr.DataArray, degree: int = 1) -> xr.DataArray:
    """The least-squares polynomial in x and y. It runs on through blanks.

    Parameters
    ----------
    data : xarray.DataArray
        The field over x and y, in any unit.
    degree : int, default 1
        From 0 to 10.

    Returns
    -------
    xarray.DataArray
        On the same nodes, in the same unit.

    Examples
    --------
    >>> grid = jg.Grid((0, 8000, 0, 8000), 250)
    >>> x, y = grid.nodes()
    >>> field = grid.label(5 + 0.001 * x)
    >>> bool(np.allclose(jg.fields.polynomial_trend(field), field))
    True
    """
    check_whole("degree", degree, 0, 10)
    field = Field.of(data)
    return field.result(polynomial(field.values, degree))


def polynomial(values: Host, degree: int) -> Host:
    y, x = (legvander(np.linspace(-1, 1, size), degree) for size in values.shape)
    known = np.isfinite(values)
    j, i = np.nonzero(np.add.outer(*[np.arange(degree + 1)] * 2) <= degree)
    normal = np.einsum("yj,yl,yik->jilk", y, y, np.tensordot(known, x[:, :, None] * x[:, None], 1))[j, i][:, j, i]
    coefficients = np.zeros((degree + 1, degree + 1))
    coefficients[j, i] = np.linalg.lstsq(normal, (y.T @ np.where(known, values, 0) @ x)[j, i])[0]
    return y @ coefficients @ x.T


def polynomials(x: Host, y: Host, degree: int) -> Host:
    """`[points, terms]`: a well-conditioned basis, over these points' extent, of the polynomials in x and y."""
    u, v = (legvander(2 * (axis - axis.min()) / (np.ptp(axis) or 1) - 1, degree) for axis in (x, y))
    return np.stack([u[:, i] * v[:, j] for i in range(degree + 1) for j in range(degree + 1 - i)], axis=1)


def window_trend(data: xr.DataArray, width: float) -> xr.DataArray:
    """At each node, the quadratic that best fits a square window around it. Blanks stay blank.

    Parameters
    ----------
    data : xarray.DataArray
        The field over x and y, in any unit.
    width : float
        The side of the window, in metres. The border and blanks cut it short.

    Returns
    -------
    xarray.DataArray
        On the same nodes, in the same unit.

    Examples
    --------
    >>> grid = jg.Grid((0, 8000, 0, 8000), 250)
    >>> x, y = grid.nodes()
    >>> bowl = grid.label(1e-6 * x**2)
    >>> bool(np.allclose(jg.fields.window_trend(bowl, width=2000), bowl, atol=1e-6))
    True
    """
    return _windowed(data, width, degree=2)


def moving_average(data: xr.DataArray, width: float) -> xr.DataArray:
    """The mean of the values in a square window around each node. Blanks stay blank.

    Parameters
    ----------
    data : xarray.DataArray
        The field over x and y, in any unit.
    width : float
        The side of the window, in metres. The border and blanks cut it short.

    Returns
    -------
    xarray.DataArray
        On the same nodes, in the same unit.

    Examples
    --------
    >>> grid = jg.Grid((0, 8000, 0, 8000), 250)
    >>> x, y = grid.nodes()
    >>> round(float(jg.fields.moving_average(grid.label(x), width=1000).sel(x=4000, y=4000)))
    4000
    """
    return _windowed(data, width, degree=0)


def _windowed(data: xr.DataArray, width: float, degree: int) -> xr.DataArray:
    """Windows are cut short by the border and by blanks: no values are made up."""
    field = Field.of(data)
    width = check_positive("width", width)
    steps = field.grid.dy, field.grid.dx
    reach = [min(int(width / (2 * step) + 1e-9), size) for step, size in zip(steps, field.grid.shape, strict=True)]
    if min(reach) < max(degree, 1):
        raise InputError(f"width must be at least {2 * max(degree, 1) * max(steps):g} on this grid, not {width:g}")
    y, x = (np.linspace(-1, 1, 2 * nodes + 1) for nodes in reach)

    def moment(values: Host, j: int, i: int) -> Host:
        return ndimage.correlate1d(ndimage.correlate1d(values, y**j, 0, mode="constant"), x**i, 1, mode="constant")

    known = field.known
    mean = field.values[known].mean()
    powers = [(j, i) for j in range(degree + 1) for i in range(degree + 1 - j)]
    sums = {(j, i): moment(1.0 * known, j, i) for j in range(2 * degree + 1) for i in range(2 * degree + 1 - j)}
    sides = np.stack([moment(np.where(known, field.values - mean, 0), j, i) for j, i in powers], axis=-1)
    ridge = _RIDGE * np.diag(np.arange(len(powers)) > 0)
    trend = np.full(known.shape, np.nan)
    for row, chosen in enumerate(known):
        normal = np.array([[sums[j + k, i + m][row, chosen] for k, m in powers] for j, i in powers]).transpose(2, 0, 1)
        trend[row, chosen] = np.linalg.solve(normal + ridge * normal[:, :1, :1], sides[row, chosen, :, None])[:, 0, 0]
    return field.result(trend + mean)


def saxov_nygaard(data: xr.DataArray, inner: float, outer: float) -> xr.DataArray:
    """The mean on one circle less that on a wider one, over the difference of their radii.

    It brings out sources at about the depth of the radii. Parts of a circle beyond the border or over blanks are left
    out, after a plane has been removed.

    Parameters
    ----------
    data : xarray.DataArray
        The field over x and y, in any unit.
    inner, outer : float
        The radii, in metres.

    Returns
    -------
    xarray.DataArray
        In the field's unit for each metre.

    Examples
    --------
    >>> grid = jg.Grid((0, 8000, 0, 8000), 250)
    >>> x, y = grid.nodes()
    >>> field = grid.label(1e9 / ((x - 4000) ** 2 + (y - 4000) ** 2 + 1000**2) ** 1.5)  # a mass 1,000 m down
    >>> bool(jg.fields.saxov_nygaard(field, 500, 1500).sel(x=4000, y=4000) > 0)
    True
    """
    from scipy import signal  # slow to import

    field = Field.of(data)
    grid = field.grid
    if not 0 <= inner < check_positive("outer", outer) < np.hypot(np.ptp(grid.x), np.ptp(grid.y)) / 2:
        raise InputError(
            f"the radii must satisfy 0 <= inner < outer < half the map's diagonal, not {inner:g}, {outer:g}"
        )
    values = np.where(field.known, field.values - polynomial(field.values, 1), 0)

    def circle(radius: float) -> Host:
        angles = np.linspace(0, 2 * np.pi, _POINTS_PER_CELL * (1 + int(radius / min(grid.dx, grid.dy))), endpoint=False)
        rows, columns = (
            np.maximum(1 - np.abs(np.arange(-(n := int(radius / step) + 1), n + 1)[:, None] - radius / step * part), 0)
            for step, part in ((grid.dy, np.sin(angles)), (grid.dx, np.cos(angles)))
        )
        total, weight = (signal.fftconvolve(part, rows @ columns.T, "same") for part in (values, 1.0 * field.known))
        return total / np.where(field.known & (weight > _LEAST_WEIGHT), weight, np.nan)

    return field.result((circle(inner) - circle(outer)) / (outer - inner), same_units=False)

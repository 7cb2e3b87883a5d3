"""Separating a field into broad and local parts (Matusevich 1988, sections 3.3 and 6.2).

A trend is the polynomial p that minimizes Σ (f − p)² over the known nodes, of the whole map or of a window about each
node. The normal equations hold only the moments Σ xⁱ yʲ and Σ f xⁱ yʲ, which are sums along rows and then along
columns. No method loses the map's border.
"""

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
_HIGHEST_DEGREE = 10
_ROUNDING = 1e-9  # cells, so that a window which ends on a node holds it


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
    check_whole("degree", degree, 0, _HIGHEST_DEGREE)
    field = Field.of(data)
    return field.result(polynomial(field.values, degree))


def polynomial(values: Host, degree: int) -> Host:
    """The least-squares fit to a map with blanks, as a sum of products of Legendre polynomials in y and in x."""
    y, x = (legvander(np.linspace(-1, 1, size), degree) for size in values.shape)
    known = np.isfinite(values)
    degrees = np.arange(degree + 1)
    j, i = np.nonzero(degrees[:, None] + degrees <= degree)  # of each term, in y and in x
    along_rows = np.tensordot(known, x[:, :, None] * x[:, None], 1)
    products = np.einsum("yj,yl,yik->jilk", y, y, along_rows)
    normal = products[j, i][:, j, i]
    right_side = (y.T @ np.where(known, values, 0) @ x)[j, i]
    coefficients = np.zeros((degree + 1, degree + 1))
    coefficients[j, i] = np.linalg.lstsq(normal, right_side)[0]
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
    steps = field.spacing[::-1]
    reach = [min(int(width / (2 * step) + _ROUNDING), size) for step, size in zip(steps, field.grid.shape, strict=True)]
    if min(reach) < max(degree, 1):
        raise InputError(f"width must be at least {2 * max(degree, 1) * max(steps):g} on this grid, not {width:g}")
    y, x = (np.linspace(-1, 1, 2 * nodes + 1) for nodes in reach)

    def moment(values: Host, j: int, i: int) -> Host:
        """Σ values yʲ xⁱ over the window about each node."""
        along_y = ndimage.correlate1d(values, y**j, axis=0, mode="constant")
        return ndimage.correlate1d(along_y, x**i, axis=1, mode="constant")

    known = field.known
    mean = field.values[known].mean()
    powers = [(j, i) for j in range(degree + 1) for i in range(degree + 1 - j)]
    sums = {(j, i): moment(1.0 * known, j, i) for j in range(2 * degree + 1) for i in range(2 * degree + 1 - j)}
    anomaly = np.where(known, field.values - mean, 0)
    right_sides = np.stack([moment(anomaly, j, i) for j, i in powers], axis=-1)
    ridge = _RIDGE * np.diag(np.arange(len(powers)) > 0)
    trend = np.full(known.shape, np.nan)
    for row, chosen in enumerate(known):
        normal = np.array([[sums[j + k, i + m][row, chosen] for k, m in powers] for j, i in powers]).transpose(2, 0, 1)
        coefficients = np.linalg.solve(normal + ridge * normal[:, :1, :1], right_sides[row, chosen, :, None])
        trend[row, chosen] = coefficients[:, 0, 0]  # the constant term is the value at the window's centre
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
    dx, dy = field.spacing
    half_diagonal = np.hypot((grid.nx - 1) * dx, (grid.ny - 1) * dy) / 2
    if not 0 <= inner < check_positive("outer", outer) < half_diagonal:
        raise InputError(
            f"the radii must satisfy 0 <= inner < outer < half the map's diagonal, not {inner:g}, {outer:g}"
        )
    values = np.where(field.known, field.values - polynomial(field.values, 1), 0)

    def mean_on_circle(radius: float) -> Host:
        points = _POINTS_PER_CELL * (1 + int(radius / min(dx, dy)))
        angles = np.linspace(0, 2 * np.pi, points, endpoint=False)
        rows = _linear_shares(radius / dy, np.sin(angles))
        columns = _linear_shares(radius / dx, np.cos(angles))
        ring = rows @ columns.T
        total = signal.fftconvolve(values, ring, "same")
        weight = signal.fftconvolve(1.0 * field.known, ring, "same")
        return total / np.where(field.known & (weight > _LEAST_WEIGHT), weight, np.nan)

    return field.result((mean_on_circle(inner) - mean_on_circle(outer)) / (outer - inner), same_units=False)


def _linear_shares(radius: float, cosines: Host) -> Host:
    """`[nodes, points]`: each node's share of each point of a circle, along one axis. The radius is in cells."""
    reach = int(radius) + 1
    nodes = np.arange(-reach, reach + 1)
    return np.maximum(1 - np.abs(nodes[:, None] - radius * cosines), 0)

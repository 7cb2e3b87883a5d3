"""Regional fields: what the model is not asked to explain (Matusevich 1988, section 5.2).

A regional is linear in its coefficients, so for any surface the best one follows from the difference between
data and model by one small matrix product. It never becomes an unknown of the optimizer.
"""

import dataclasses
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import linalg, sparse
from scipy.interpolate import BSpline

from jaxgeo._arrays import Array, Host, einsum, put, pytree, static
from jaxgeo.errors import InputError, check_positive, count
from jaxgeo.geometry.points import Stations
from jaxgeo.solvers.sparse import rows_matrix

MAX_DEGREE = 6
KNOTS = 30  # spline intervals along a side of a square survey


@dataclass(frozen=True)
class PolynomialRegional:
    """A polynomial in x and y. Degree 0 is an unknown level."""

    degree: int = 1

    def __post_init__(self) -> None:
        if isinstance(self.degree, bool | float) or self.degree not in range(MAX_DEGREE + 1):
            raise InputError(f"degree must be a whole number from 0 to {MAX_DEGREE}, not {self.degree!r}")


@dataclass(frozen=True)
class SmoothRegional:
    """A thin-plate surface that takes half of any anomaly of this `wavelength` in metres, and more of longer ones.

    The wavelength is estimated with the contact unless it is given.
    """

    wavelength: float | None = None

    def __post_init__(self) -> None:
        if self.wavelength is not None:
            check_positive("wavelength", self.wavelength)


Regional = PolynomialRegional | SmoothRegional | None


@pytree
class RegionalFit:
    """Fits a regional to values that have been divided by their noise, and returns it in the same units."""

    functions: Array  # [stations, n]: the basis functions that reach each station
    shares: Array  # their values there, over the station's noise
    modes: Array  # combinations of them that are orthonormal over the stations
    bending: Array  # of each mode, as a wavenumber to the fourth power
    wavelength: Array
    limits: tuple[float, float] = static()

    @classmethod
    def of(cls, regional: Regional, stations: Stations, noise: Host) -> "RegionalFit":
        span = float(max(np.ptp(stations.x), np.ptp(stations.y), 1.0))
        if isinstance(regional, SmoothRegional):
            functions, shares, penalty = _splines(stations, span)
        else:
            shares = _polynomials(stations, regional.degree) if regional else np.zeros((len(stations), 1))
            functions, penalty = np.indices(shares.shape)[1], np.zeros((shares.shape[1],) * 2)
            if shares.shape[1] >= len(stations):
                raise InputError(f"the regional would absorb all of {count(len(stations), 'station')}")
        shares = shares / noise[:, None]
        rows = rows_matrix(functions, shares, len(penalty))
        normal = (rows.T @ rows).toarray()
        penalty = penalty * np.sum(noise**-2.0)
        # Diagonalize both at once. Modes that the stations cannot see are left out.
        unit = (span / 30) ** 4
        ridge = 1e-13 * (np.trace(normal) or 1.0) * np.eye(len(normal))
        seen, modes = linalg.eigh(normal, normal + unit * penalty + ridge)
        seen, modes = seen[seen > 1e-6], modes[:, seen > 1e-6]
        bending = np.maximum(np.einsum("ij,ij->j", modes, penalty @ modes) / seen, 0)
        wavelength = getattr(regional, "wavelength", None) or span
        return cls(
            put(functions),
            put(shares),
            put(modes / np.sqrt(seen)),
            put(bending),
            put(float(wavelength)),
            (2 * _step(stations, span), 4 * span),
        )

    def scaled(self, factor: float) -> "RegionalFit":
        """With a longer or shorter wavelength, within what the basis can tell apart."""
        return dataclasses.replace(
            self, wavelength=put(np.clip(factor * float(self.wavelength), *self.limits))
        )

    def gains(self) -> Array:
        """The share of each mode that the regional takes."""
        return 1 / (1 + self.bending * (self.wavelength / (2 * np.pi)) ** 4)

    def __call__(self, values: Array) -> Array:
        moments = (
            jnp.zeros(len(self.modes), values.dtype).at[self.functions].add(self.shares * values[:, None])
        )
        coefficients = einsum("fm,m->f", self.modes, self.gains() * einsum("fm,f->m", self.modes, moments))
        return jnp.sum(self.shares * coefficients[self.functions], axis=1)


def _polynomials(stations: Stations, degree: int) -> Host:
    x, y = (
        legvander(2 * (axis - axis.min()) / (np.ptp(axis) or 1) - 1, degree)
        for axis in (stations.x, stations.y)
    )
    return np.stack([x[:, i] * y[:, j] for i in range(degree + 1) for j in range(degree + 1 - i)], axis=1)


def _step(stations: Stations, span: float) -> float:
    return float(max(np.sqrt(np.ptp(stations.x) * np.ptp(stations.y)) / KNOTS, span / (4 * KNOTS)))


def _splines(stations: Stations, span: float) -> tuple[Host, Host, Host]:
    """Cubic B-splines on square cells, and their bending energy for each unit of area that stations cover."""
    step = _step(stations, span)
    spline = BSpline.basis_element(np.arange(-1.0, 4), extrapolate=False)
    u, v = ((axis - axis.min()) / step for axis in (stations.x, stations.y))
    columns, rows = (position.astype(int)[:, None] + np.arange(4) for position in (u, v))
    along, across = (
        np.nan_to_num(spline(index - position[:, None])) for index, position in ((columns, u), (rows, v))
    )
    nx, ny = columns.max() + 1, rows.max() + 1
    functions = (rows[:, :, None] * nx + columns[:, None]).reshape(-1, 16)
    penalty = np.zeros((nx * ny, nx * ny))
    for y, x, weight in ((0, 2, 1), (2, 0, 1), (1, 1, 2)):
        difference = sparse.kron(np.diff(np.eye(ny), y, axis=0), np.diff(np.eye(nx), x, axis=0), format="csr")
        penalty += weight * (difference.T @ difference).toarray()
    covered = np.unique(functions[:, 0]).size
    return functions, (across[:, :, None] * along[:, None]).reshape(-1, 16), penalty / (step**4 * covered)

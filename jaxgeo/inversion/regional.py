"""Regional fields: what the model is not asked to explain (Matusevich 1988, section 5.2).

A regional is linear in its coefficients, so for any surface the best one follows from the difference between
data and model by one small matrix product. It never becomes an unknown of the optimizer.
"""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import linalg, sparse
from scipy.interpolate import BSpline

from jaxgeo._arrays import Array, Host, einsum, put, pytree
from jaxgeo.errors import InputError, check_positive, count
from jaxgeo.geometry.points import Stations
from jaxgeo.solvers.sparse import rows_matrix

MAX_DEGREE = 6
KNOTS = 40  # the most spline intervals along a side of a square survey


@dataclass(frozen=True)
class PolynomialRegional:
    """A polynomial in x and y. Degree 0 is an unknown level."""

    degree: int = 1

    def __post_init__(self) -> None:
        if isinstance(self.degree, bool | float) or self.degree not in range(MAX_DEGREE + 1):
            raise InputError(f"degree must be a whole number from 0 to {MAX_DEGREE}, not {self.degree!r}")


@dataclass(frozen=True)
class SmoothRegional:
    """Any smooth field with no wavelength shorter than `wavelength`, in metres.

    Only where the contact is known can it be told from such a field. So the default is the shortest wavelength
    that the picks and the fixed nodes resolve.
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
    modes: Array  # combinations of them that are orthogonal over the stations
    freedom: Array

    @classmethod
    def of(cls, regional: Regional, stations: Stations, noise: Host, tapered: bool = False) -> "RegionalFit":
        """A smooth regional takes long modes whole and short ones not at all, or else is `tapered` between.

        The taper makes it a thin plate, which bridges gaps without ringing. That suits a regional that is seen
        directly over fixed ground. Elsewhere the contact would outbid it at every wavelength.
        """
        if isinstance(regional, SmoothRegional):
            assert regional.wavelength is not None, "see `resolved`"
            functions, shares, penalty = _splines(stations, regional.wavelength)
        else:
            shares = _polynomials(stations, regional.degree) if regional else np.zeros((len(stations), 1))
            functions, penalty = np.indices(shares.shape)[1], np.zeros((shares.shape[1],) * 2)
        shares = shares / noise[:, None]
        rows = rows_matrix(functions, shares, len(penalty))
        normal = (rows.T @ rows).toarray()
        # The modes of a thin plate; `seen` is 1 for the longest, and ½ at the given wavelength.
        ridge = 1e-11 * (normal.max() or 1.0) * np.eye(len(normal))
        seen, modes = linalg.eigh(normal, normal + np.sum(noise**-2.0) * penalty + ridge)
        modes = modes[:, seen > 1e-4] if tapered else modes[:, seen > 0.5] / np.sqrt(seen[seen > 0.5])
        freedom = float(np.sum(modes * (normal @ modes)))
        if freedom > 0.7 * len(stations):
            raise InputError(f"the regional has {freedom:.0f} terms, too many for {count(len(stations), 'station')}")
        return cls(*map(put, (functions, shares, modes, freedom)))

    def __call__(self, values: Array) -> Array:
        moments = jnp.zeros(len(self.modes), values.dtype).at[self.functions].add(self.shares * values[:, None])
        coefficients = einsum("fm,m->f", self.modes, einsum("fm,f->m", self.modes, moments))
        return jnp.sum(self.shares * coefficients[self.functions], axis=1)


def resolved(regional: SmoothRegional, stations: Stations, gap: float) -> SmoothRegional:
    """With its wavelength set, where the contact is known on average within `gap` of any place.

    Points on a lattice of spacing s leave gaps of 0.4 s, and resolve wavelengths down to 2 s.
    """
    span, finest = _scales(stations)
    shortest = 3 * max(finest, span / np.sqrt(len(stations)))
    if regional.wavelength is not None and regional.wavelength < 3 * finest:
        raise InputError(f"the regional's wavelength must be at least {3 * finest:.0f} m for a survey of this size")
    return SmoothRegional(regional.wavelength or float(max(min(5 * gap, 3 * span), shortest)))


def _polynomials(stations: Stations, degree: int) -> Host:
    x, y = (legvander(2 * (axis - axis.min()) / (np.ptp(axis) or 1) - 1, degree) for axis in (stations.x, stations.y))
    return np.stack([x[:, i] * y[:, j] for i in range(degree + 1) for j in range(degree + 1 - i)], axis=1)


def _scales(stations: Stations) -> tuple[float, float]:
    """The survey's longer side, and the least distance between knots."""
    span = float(max(np.ptp(stations.x), np.ptp(stations.y), 1.0))
    return span, float(max(np.sqrt(np.ptp(stations.x) * np.ptp(stations.y)) / KNOTS, span / (4 * KNOTS)))


def _splines(stations: Stations, wavelength: float) -> tuple[Host, Host, Host]:
    """Cubic B-splines on square cells, and their mean squared curvature over that of a wave of this length."""
    span, finest = _scales(stations)
    step = max(min(wavelength / 5, span / 8), finest)
    spline = BSpline.basis_element(np.arange(-1.0, 4), extrapolate=False)
    u, v = ((axis - axis.min()) / step for axis in (stations.x, stations.y))
    columns, rows = (position.astype(int)[:, None] + np.arange(4) for position in (u, v))
    along, across = (np.nan_to_num(spline(index - position[:, None])) for index, position in ((columns, u), (rows, v)))
    nx, ny = columns.max() + 1, rows.max() + 1
    functions = (rows[:, :, None] * nx + columns[:, None]).reshape(-1, 16)
    penalty = np.zeros((nx * ny, nx * ny))
    for y, x, weight in ((0, 2, 1), (2, 0, 1), (1, 1, 2)):
        difference = sparse.kron(np.diff(np.eye(ny), y, axis=0), np.diff(np.eye(nx), x, axis=0), format="csr")
        penalty += weight * (difference.T @ difference).toarray()
    covered = np.unique(functions[:, 0]).size
    return (
        functions,
        (across[:, :, None] * along[:, None]).reshape(-1, 16),
        penalty * (wavelength / (2 * np.pi * step)) ** 4 / covered,
    )

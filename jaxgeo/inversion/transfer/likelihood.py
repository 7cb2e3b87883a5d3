"""What the picks say of a surface's gains, its own field and their scatter.

The picks are modelled as

    depth = Σ gain_k · band_k + a plane + the surface's own field + scatter.

The gains are a common value plus departures that vary smoothly from band to band. The own field is a Gaussian Markov
field whose precision, at wavenumber k, is proportional to (k² + 1/outer²)(k² + 1/inner²). That is the roughness of
gridding with tension and damping, so it breaks at faults. The variances and the two lengths maximize the picks'
marginal likelihood, times a weak prior. The precedents are Smith and Sandwell (1994) for gains that soundings decide,
and Kennedy and O'Hagan (2001) for a field that stands for what a model lacks.

The own field's algebra is in `own_field`.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from jaxgeo._arrays import Host
from jaxgeo.geometry.faults import Cuts
from jaxgeo.geometry.points import Picks
from jaxgeo.geometry.support import support
from jaxgeo.inversion.transfer.bands import PLANE
from jaxgeo.inversion.transfer.own_field import Solved, own_field

GAIN_MEMORY = 2.0  # bands over which the departures of the gains stay alike
LEVEL_VARIANCE = 100.0  # of the plane's constant, in the picks' variance: large enough to leave it free
LEAST_DETAIL = 1e-3  # the variance between nodes, in that of the own field's curvature
PRIOR_REACH = 5.0  # deviations of the prior within which the search stays
FLAT = 0.01  # the search ends at this slope of the scaled likelihood
FLAT_PER_PICK = 0.002  # or at this slope for each pick, which leaves the scales a few percent from their best
LEAST_GAIN = 3e-4  # or at a step that gains this share of the likelihood's logarithm
DIFFERENCE_STEP = 1e-4  # in the logarithms, for the likelihood's gradient
MOST_EVALUATIONS = 40  # of that gradient
LEAST_WAVENUMBER = 1e-3  # times one over the longer length; longer waves add nothing to the own field's variance
WAVENUMBERS = 200  # at which its spectrum is summed


class Scales(NamedTuple):
    """Variances are in the picks' own variance, and lengths in cells."""

    own: float
    outer: float
    inner: float
    scatter: float
    common_gain: float
    band_gain: float
    slope: float

    @property
    def precision(self) -> Host:
        """The own field's weights for curvature, slope and size."""
        shape = np.array([1, self.outer**-2 + self.inner**-2, (self.outer * self.inner) ** -2])
        return shape * _variance(shape, LEAST_WAVENUMBER / max(self.outer, self.inner)) / self.own


# The weak prior: the middle of each scale, with lengths as shares of the map's longer side, and its log's deviation.
EXPECTED = Scales(own=0.2, outer=1 / 6, inner=1 / 30, scatter=0.02, common_gain=0.5, band_gain=0.1, slope=0.3)
DOUBT = Scales(own=2.0, outer=1.0, inner=1.5, scatter=3.0, common_gain=2.0, band_gain=2.0, slope=2.0)


@dataclass(frozen=True, eq=False)
class Regression:
    """What the picks chose, in metres."""

    scales: Scales
    coefficients: Host  # the gains, and then the plane
    covariance: Host
    precision: Host  # the own field's weights for curvature, slope and size, in 1/m²
    scatter: float
    overall_gain: tuple[float, float]  # the one gain that fits best, with no prior; and its standard deviation


class PickModel:
    """The picks of one surface, with `values` to explain and `guides`, `[picks, bands + 3]`, to explain them by."""

    def __init__(self, cuts: Cuts, coupling: float, picks: Picks, scattered: Host) -> None:
        """`scattered` marks the picks whose error is to be estimated. The rest keep their stated deviations."""
        self.picks = picks
        self.scattered = scattered
        self.support = support(cuts, picks)
        self.unit = max(float(picks.value.std()), float(picks.std.max()), 1.0)
        self._field = own_field(cuts, self.support, coupling, picks)
        extent = max(cuts.grid.shape)
        self._expected = np.log(EXPECTED._replace(outer=extent * EXPECTED.outer, inner=extent * EXPECTED.inner))
        self._doubt = np.array(DOUBT)

    def regression(
        self, guides: Host, values: Host, guess: Scales | None = None, seen: Host | None = None
    ) -> Regression:
        """The most likely scales, and the gains that follow. Only the picks that are `seen` count."""
        seen = np.ones(values.size, bool) if seen is None else seen
        table = self._table(guides, values, seen)

        @lru_cache(maxsize=8)
        def solved(field: tuple[float, ...]) -> Solved:
            return self._solved(Scales._make((*field, 0, 0, 0)), table, seen)

        def cost(logs: Host) -> float:
            scales = Scales(*np.exp(logs))
            products, log_determinant, _ = solved(scales[:4])
            coefficients, _, occam = _coefficients(scales, products)
            misfit = products[-1, -1] - products[-1, :-1] @ coefficients
            return 0.5 * (misfit + log_determinant + occam + np.sum(((logs - self._expected) / self._doubt) ** 2))

        def with_gradient(logs: Host) -> tuple[float, Host]:
            """Divided by the root of the number of picks, so that the first step is of a sensible size."""
            here = cost(logs)
            slopes = [(cost(logs + DIFFERENCE_STEP * unit) - here) / DIFFERENCE_STEP for unit in np.eye(logs.size)]
            return here / np.sqrt(seen.sum()), np.array(slopes) / np.sqrt(seen.sum())

        bounds = np.transpose([self._expected - PRIOR_REACH * self._doubt, self._expected + PRIOR_REACH * self._doubt])
        first = self._expected if guess is None else np.log(guess)
        options = {
            "gtol": max(FLAT, FLAT_PER_PICK * np.sqrt(seen.sum())),
            "ftol": LEAST_GAIN,
            "maxfun": MOST_EVALUATIONS,
        }
        best = optimize.minimize(with_gradient, first, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        return self.given(Scales(*np.exp(best.x)), guides, values, seen)

    def given(self, scales: Scales, guides: Host, values: Host, seen: Host) -> Regression:
        """The gains for these scales."""
        products = self._solved(scales, self._table(guides, values, seen), seen).products
        coefficients, covariance, _ = _coefficients(scales, products)
        units = np.r_[np.ones(coefficients.size - PLANE), np.full(PLANE, self.unit)]
        coefficients = coefficients * units
        coefficients[-PLANE] += values[seen].mean()
        return Regression(
            scales=scales,
            coefficients=coefficients,
            covariance=covariance * units * units[:, None],
            precision=scales.precision / self.unit**2,
            scatter=self.unit * math.sqrt(scales.scatter),
            overall_gain=_overall_gain(scales, products),
        )

    def predicted(self, scales: Scales, guides: Host, values: Host, seen: Host) -> Host:
        """The values at every pick, from those that are `seen`."""
        table = self._table(guides, values, seen)
        products, _, fields = self._solved(scales, table, seen)
        coefficients = _coefficients(scales, products)[0]
        own = fields[:, -1] - fields[:, :-1] @ coefficients
        return values[seen].mean() + self.unit * (table[:, :-1] @ coefficients + own)

    def _table(self, guides: Host, values: Host, seen: Host) -> Host:
        """The guides and then the values, in units of the picks' deviation."""
        return np.c_[guides[:, :-PLANE] / self.unit, guides[:, -PLANE:], (values - values[seen].mean()) / self.unit]

    def _solved(self, scales: Scales, table: Host, seen: Host) -> Solved:
        """Detail that is finer than the own field's level counts as scatter."""
        precision = scales.precision
        detail = LEAST_DETAIL / precision.sum() + _variance(precision, np.pi / self._field.cell)
        variances = (self.picks.std / self.unit) ** 2 + scales.scatter * self.scattered + detail
        return self._field.solved(precision, variances, table, seen)


def _coefficients(scales: Scales, products: Host) -> tuple[Host, Host, float]:
    """Their posterior mean and covariance, and what their prior adds to the logarithm of the determinant."""
    band = np.arange(len(products) - 1 - PLANE)
    gains = scales.common_gain + scales.band_gain * np.exp(-np.abs(band - band[:, None]) / GAIN_MEMORY)
    prior = linalg.block_diag(gains, np.diag([LEVEL_VARIANCE, scales.slope, scales.slope]))
    gram = np.eye(len(prior)) + prior @ products[:-1, :-1]
    covariance = np.linalg.solve(gram, prior)
    return covariance @ products[:-1, -1], (covariance + covariance.T) / 2, float(np.linalg.slogdet(gram)[1])


def _overall_gain(scales: Scales, products: Host) -> tuple[float, float]:
    bands = len(products) - 1 - PLANE
    merging = linalg.block_diag(np.ones((bands, 1)), np.eye(PLANE + 1))
    merged = merging.T @ products @ merging
    vague = scales._replace(common_gain=LEVEL_VARIANCE, band_gain=0.0)
    coefficients, covariance, _ = _coefficients(vague, merged)
    return float(coefficients[0]), math.sqrt(max(covariance[0, 0], 0))


def _variance(precision: Host, least: float) -> float:
    """That of a field with these weights for curvature, slope and size, in wavenumbers from `least` to π a cell."""
    k = np.geomspace(least, np.pi, WAVENUMBERS)
    return float(np.trapezoid(k**2 / np.polyval(precision, k**2), np.log(k))) / (2 * np.pi)

"""A first approximation: depth predicted from fields that correlate with it (Matusevich 1988, chapter 3).

`predict_depth` is the correlation method of separating anomalies, of section 3.1:

    depth = Σ coefficient · field + a polynomial in x and y

`learn_transforms` is the prediction from transforms, of section 3.3:

    local relief = Σ weight · coefficient · (field − its quadratic trend in a moving window)

Both are then tied to the picks by gridding what they miss there (section 3.2).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from jaxgeo._arrays import Host, rms
from jaxgeo._display import Displayed, draw_map, span
from jaxgeo.errors import InputError, check_positive, check_whole, count, warn
from jaxgeo.fields.field import Field
from jaxgeo.fields.trends import polynomials, window_trend
from jaxgeo.geometry.faults import cut
from jaxgeo.geometry.grid import Grid
from jaxgeo.geometry.points import Picks
from jaxgeo.geometry.sampling import sample
from jaxgeo.gridding.interpolation import interpolate
from jaxgeo.surfaces.merging import usable

Fields = xr.DataArray | Sequence[xr.DataArray]

MAX_DEGREE = 6  # of the background, which then has 28 terms
SPARE_PICKS = 2  # beyond the number of unknowns, so that one can be left out and a miss still be seen
LEAST_GAIN = 1.3  # by which the fields must beat the background polynomial alone
MOST_SWELLING = 2.0  # of the local field from one degree to the next, beyond which the background has run wild
NEARLY = 1.05  # a lower degree is preferred if it errs by no more than this times the best
MOST_LEARNT = 2000  # picks around which windows are fitted
LEAST_CORRELATION = 0.5  # below it a field explains under a quarter of the local relief, and a warning says so

# The default windows: so many, evenly in the logarithm, from a share of the map or a few cells up to the whole map.
_WIDTHS = 7
_WINDOWS_ACROSS = 10
_FEWEST_CELLS = 6
_FEWEST_IN_WINDOW = 10  # picks, for the six terms of a quadratic
_MOST_IN_WINDOW = 300  # more are thinned, for speed
_ROUNDING = 1e-9  # a miss or a share of one that is taken for zero
_NEGLIGIBLE = 1e-30  # keeps the denominators of a constant field off zero


@dataclass(frozen=True, eq=False, repr=False)
class Separation(Displayed):
    """Depth predicted from fields, as `predict_depth` returns it.

    Attributes
    ----------
    depth : xarray.DataArray
        The prediction, tied to the picks and kept within the limits. It is in the units of the picks.
    untied : xarray.DataArray
        The regression alone.
    degree : int
        That of the polynomial background.
    coefficients : ndarray
        The change of depth for a unit of each field.
    criteria : pandas.DataFrame
        A row for each degree. ``error`` is the RMS miss at the picks, and ``blind_error`` that at a pick left out.
        ``gain`` is how many times better the fit is than that of the background alone. ``field_left`` is the RMS of
        the first field about a polynomial, and ``local_spread`` the deviation of the prediction in that field's units.
        ``background_correlation`` is that of the background with the picks. ``coefficient_1`` and so on are the
        coefficients, and ``sound`` says whether the degree may be chosen.
    """

    depth: xr.DataArray
    untied: xr.DataArray
    degree: int
    coefficients: Host
    criteria: pd.DataFrame

    @property
    def _main_map(self) -> xr.DataArray:
        return self.depth

    def _facts(self) -> dict[str, str]:
        return {"depth": span(self.depth), "degree": str(self.degree), "coefficients": span(self.coefficients)}

    def _draw(self, ax: Any) -> tuple[Any, str]:
        return draw_map(ax, self.depth)


def predict_depth(
    fields: Fields, picks: Picks, *, degree: int | None = None, min_depth: Any = None, max_depth: Any = None
) -> Separation:
    """Predict depth from fields that correlate with it, such as gravity, without a model of the densities.

    Depth is taken to be a multiple of each field plus a polynomial background. That is fitted to the picks by least
    squares, and the smoothest correction then ties it to them.

    Parameters
    ----------
    fields : xarray.DataArray, or a list of them
        Grids without blanks, in any units. The result is on the nodes of the first.
    picks : Picks
        Known depths, at least three more than there are fields.
    degree : int, optional
        That of the background, from 0 to 6. By default it is the lowest that is sound by Matusevich's criteria, and
        that predicts a pick left out nearly as well as any.
    min_depth, max_depth : float, array or xarray.DataArray, optional
        Limits at which the result is clipped, in the units of the picks. By default there are none.

    Returns
    -------
    Separation
        The ``depth``, the coefficients, and the criteria for each degree.

    Warns
    -----
    DataWarning
        If the fields predict depth little better than the background alone.

    See Also
    --------
    learn_transforms : For a relation that is learnt on one area and used on another.

    References
    ----------
    Matusevich (1988), sections 3.1 and 3.2.

    Examples
    --------
    Gravity that falls by 1 mGal for each 50 m of depth, on a sloping regional:

    >>> grid = jg.Grid((0, 10_000, 0, 10_000), 500)
    >>> x, y = grid.nodes()
    >>> depth = 1000 + 200 * np.sin(x / 1000) * np.cos(y / 1500)
    >>> gravity = grid.label(-depth / 50 + x / 2000)
    >>> wells = jg.Picks(x[::4, ::4], y[::4, ::4], depth[::4, ::4])
    >>> found = jg.predict_depth(gravity, wells)
    >>> found.degree, found.coefficients.round()
    (1, array([-50.]))
    """
    grid, maps = _stacked(fields)
    picks, values = _at_picks(grid, maps, picks)
    allowed = [n for n in range(MAX_DEGREE + 1) if len(maps) + _terms_of(n) + SPARE_PICKS <= len(picks)]
    if not allowed or (degree is not None and check_whole("degree", degree, 0, MAX_DEGREE) not in allowed):
        raise InputError(f"{count(len(picks), 'pick')} are too few for a background of degree {degree or 0}")

    fits = [_regression(grid, maps, picks, values, n) for n in allowed]
    criteria = pd.DataFrame([fit.criteria for fit in fits], pd.Index(allowed, name="degree"))
    swelling = (criteria.local_spread / criteria.local_spread.cummin().shift()).fillna(1)
    criteria["sound"] = (criteria.gain >= LEAST_GAIN) & (swelling < MOST_SWELLING)
    if degree is None:
        errors = criteria.blind_error[criteria.sound] if criteria.sound.any() else criteria.blind_error
        nearly_best = errors <= NEARLY * errors.min() + _ROUNDING * np.ptp(picks.value)
        degree = int(errors.index[nearly_best][0])
    if criteria.gain[degree] < LEAST_GAIN:
        warn(f"the fields predict depth only {criteria.gain[degree]:.2f} times better than the background alone")
    fit = fits[degree]
    tied = _tied(grid, fit.depth, picks, min_depth, max_depth)
    return Separation(tied, grid.label(fit.depth, "depth"), degree, fit.coefficients, criteria)


def _terms_of(degree: int) -> int:
    """The number of terms in a polynomial in x and y."""
    return (degree + 1) * (degree + 2) // 2


@dataclass(frozen=True, eq=False)
class _Regression:
    depth: Host  # at the nodes
    coefficients: Host
    criteria: dict[str, float]  # a row of `Separation.criteria`


def _regression(grid: Grid, maps: Host, picks: Picks, values: Host, degree: int) -> _Regression:
    """The least-squares fit for one degree of the background. `values` are the fields at the picks."""
    x, y = np.meshgrid(grid.x, grid.y)
    everywhere = polynomials(np.r_[picks.x, x.ravel()], np.r_[picks.y, y.ravel()], degree)
    at_picks, at_nodes = np.split(everywhere, [len(picks)])
    design = np.c_[values, at_picks]
    norms = np.linalg.norm(design, axis=0)
    inverse = np.linalg.pinv(design / norms) / norms[:, None]
    coefficients, background = np.split(inverse @ picks.value, [len(maps)])
    depth = np.tensordot(coefficients, maps, 1) + (at_nodes @ background).reshape(grid.shape)
    misses = picks.value - values @ coefficients - at_picks @ background
    leverage = np.sum(design * inverse.T, axis=1)

    def about_polynomial(data: Host) -> float:
        return rms(data - at_picks @ np.linalg.lstsq(at_picks, data)[0])

    criteria = {
        "error": rms(misses),
        "blind_error": rms(misses / np.maximum(1 - leverage, _ROUNDING)),
        "gain": about_polynomial(picks.value) / max(rms(misses), _ROUNDING),
        "field_left": about_polynomial(values[:, 0]),
        "local_spread": depth.std() / max(abs(coefficients[0]), _NEGLIGIBLE),
        "background_correlation": _correlation(picks.value, at_picks @ background) if degree else 0.0,
    }
    criteria |= {f"coefficient_{k}": coefficient for k, coefficient in enumerate(coefficients, 1)}
    return _Regression(depth, coefficients, criteria)


@dataclass(frozen=True, eq=False)
class Transforms:
    """How local relief follows from the local part of each field, as `learn_transforms` returns it.

    Attributes
    ----------
    widths : ndarray
        The side of each field's window, in map units.
    coefficients : ndarray
        The change of depth for a unit of each field's local part.
    weights : ndarray
        Each field's share in the prediction: its squared correlation over the sum of them all.
    criteria : pandas.DataFrame
        The ``correlation`` and the ``coefficient`` for each ``field``, counted from 1, and each ``width`` tried.
    """

    widths: Host
    coefficients: Host
    weights: Host
    criteria: pd.DataFrame

    def predict(self, fields: Fields, picks: Picks, *, min_depth: Any = None, max_depth: Any = None) -> xr.DataArray:
        """Predict depth, on the area where the transforms were learnt or on another.

        Parameters
        ----------
        fields : xarray.DataArray, or a list of them
            The same kinds of field as were learnt from, in the same order and units.
        picks : Picks
            Known depths. They may be few, since they only have to give the broad structure.
        min_depth, max_depth : float, array or xarray.DataArray, optional
            Limits at which the result is clipped, in the units of the picks. By default there are none.

        Returns
        -------
        xarray.DataArray
            Depth on the nodes of the first field, tied to the picks.
        """
        grid, maps = _stacked(fields)
        if len(maps) != len(self.widths):
            raise InputError(f"these transforms are for {count(len(self.widths), 'field')}, not {len(maps)}")
        trends = [window_trend(grid.label(one), width).values for one, width in zip(maps, self.widths, strict=True)]
        relief = np.tensordot(self.weights * self.coefficients, maps - trends, 1)
        picks, _ = _at_picks(grid, maps, picks)
        return _tied(grid, relief, picks, min_depth, max_depth)


def learn_transforms(fields: Fields, picks: Picks, widths: Sequence[float] | None = None) -> Transforms:
    """Learn, on a well-drilled area, how the local part of each field follows the local relief.

    The local part of a field, or of the picked depths, is its departure from a quadratic that is fitted in a moving
    window. Each field takes the window in which the two correlate best. Of windows that do nearly as well, the widest
    is taken, since it passes most of the relief.

    Parameters
    ----------
    fields : xarray.DataArray, or a list of them
        Grids without blanks, in any units.
    picks : Picks
        Known depths. A window counts only if it holds ten picks around most of them.
    widths : sequence of float, optional
        The sides of the windows to try, in map units. By default there are seven, from a tenth of the map or six cells
        up to the whole map.

    Returns
    -------
    Transforms
        Its ``predict`` gives depth from the same fields, here or elsewhere.

    Warns
    -----
    DataWarning
        If no field has a correlation of 0.5 with the local relief.

    References
    ----------
    Matusevich (1988), section 3.3.

    Examples
    --------
    >>> grid = jg.Grid((0, 10_000, 0, 10_000), 500)
    >>> x, y = grid.nodes()
    >>> depth = 1000 + 200 * np.sin(x / 1000) * np.cos(y / 1500)
    >>> gravity = grid.label(-depth / 50 + x / 2000)
    >>> wells = jg.Picks(x[::2, ::2], y[::2, ::2], depth[::2, ::2])
    >>> transforms = jg.learn_transforms(gravity, wells, widths=[6000])
    >>> transforms.coefficients.round()
    array([-50.])
    """
    grid, maps = _stacked(fields)
    picks, values = _at_picks(grid, maps, picks)
    if widths is None:
        side = max(np.ptp(grid.x), np.ptp(grid.y))
        narrowest = max(side / _WINDOWS_ACROSS, _FEWEST_CELLS * max(grid.dx, grid.dy))
        widths = list(np.geomspace(narrowest, side, _WIDTHS))
    rows = []
    for given in widths:
        width = check_positive("a width", given)
        local = _departures(picks, np.c_[picks.value, values], width)
        if 2 * len(local) < min(len(picks), MOST_LEARNT):  # most picks have too few others in this window
            continue
        depth = local[:, 0]
        for number, field in enumerate(local.T[1:], 1):
            coefficient = depth @ field / max(field @ field, _NEGLIGIBLE)
            rows.append((number, width, _correlation(depth, field), coefficient))
    if not rows:
        raise InputError("no window holds ten picks around most of the picks; give more picks, or wider windows")
    criteria = pd.DataFrame(rows, columns=["field", "width", "correlation", "coefficient"])
    strength = criteria.correlation.abs()
    good = criteria[NEARLY * strength >= strength.groupby(criteria.field).transform("max")]
    best = good.loc[good.width.groupby(good.field).idxmax()]
    if best.correlation.abs().max() < LEAST_CORRELATION:
        warn(f"no field correlates with the local relief by more than {best.correlation.abs().max():.2f}")
    weights = best.correlation.to_numpy() ** 2
    return Transforms(best.width.to_numpy(), best.coefficient.to_numpy(), weights / (weights.sum() or 1), criteria)


def _departures(picks: Picks, values: Host, width: float) -> Host:
    """What a quadratic through the picks in its window leaves at each pick that has enough of them."""
    points = np.c_[picks.x, picks.y]
    tree = KDTree(points)
    found = []
    for k in np.unique(np.linspace(0, len(picks) - 1, MOST_LEARNT).astype(int)):
        near = np.array(tree.query_ball_point(points[k], width / 2, p=np.inf))
        if near.size >= _FEWEST_IN_WINDOW:
            near = np.r_[k, near[near != k][:: near.size // _MOST_IN_WINDOW + 1]]
            trend = polynomials(picks.x[near], picks.y[near], 2)
            found.append(values[k] - trend[0] @ np.linalg.lstsq(trend, values[near])[0])
    return np.reshape(found, (-1, values.shape[1]))


def _stacked(fields: Fields) -> tuple[Grid, Host]:
    """The first field's grid, and all the fields on it as `[fields, y, x]`."""
    given: Any = fields if isinstance(fields, list | tuple) and fields else [fields]
    listed = [Field.of(field) for field in given]
    grid = listed[0].grid
    maps = np.array([grid.take(field.data, f"field {k}") for k, field in enumerate(listed, 1)])
    if not np.isfinite(maps).all():
        raise InputError("a field has blanks; fill them first, by interpolate or equivalent_sources")
    return grid, maps


def _at_picks(grid: Grid, maps: Host, picks: Picks) -> tuple[Picks, Host]:
    """The picks that lie on the grid, and the fields there as `[picks, fields]`."""
    cuts = cut(grid, None)
    picks = usable(cuts, picks)
    return picks, np.stack([sample(cuts, one, picks.x, picks.y) for one in maps], axis=1)


def _tied(grid: Grid, surface: Host, picks: Picks, min_depth: Any, max_depth: Any) -> xr.DataArray:
    """Plus the smoothest correction that honours the picks, within the limits."""
    misses = Picks(picks.x, picks.y, picks.value - sample(cut(grid, None), surface, picks.x, picks.y), picks.std)
    least = grid.take(np.nan if min_depth is None else min_depth, "a limit on depth")
    most = grid.take(np.nan if max_depth is None else max_depth, "a limit on depth")
    surface = surface + interpolate(misses, grid).surface.values
    return grid.label(np.fmin(np.fmax(surface, least), most), "depth")


def _correlation(one: Host, other: Host) -> float:
    return float(np.mean((one - one.mean()) * (other - other.mean())) / max(one.std() * other.std(), _NEGLIGIBLE))
